import { get } from "../api/client";
import { session } from "../api/session";
import { useResource } from "../api/use-resource";
import { gigabytes, number } from "../text";
import { Meter } from "../ui/meter";
import { Card, Loaded, Page } from "../ui/page";

async function load() {
  const [{ quotas }, { limits }] = await Promise.all([
    get("/v1.0/{project}/mgmt/quotas/{tenant}", { tenant: session.peek()?.project.id ?? "" }),
    get("/volume/v3/{project}/limits", {}),
  ]);
  const { totalGigabytesUsed = 0, maxTotalVolumeGigabytes = -1 } = limits.absolute;
  return [
    ...quotas.map(({ resource, in_use: used, limit }) =>
      resource === "instances"
        ? { label: "Instances", used, limit, format: number }
        : { label: "Instances' storage", used, limit, format: gigabytes },
    ),
    {
      label: "Volumes and snapshots",
      used: totalGigabytesUsed,
      limit: maxTotalVolumeGigabytes,
      format: gigabytes,
    },
  ];
}

export function Quotas() {
  const about = (
    <span>
      What this project uses. An operator changes the limits with <code>wellhouse admin quota set</code>.
    </span>
  );
  return (
    <Page title="Quotas" about={about}>
      <Loaded from={useResource(load, [])}>
        {(quotas) => (
          <div class="tiles">
            {quotas.map((quota) => (
              <Card key={quota.label} title={quota.label}>
                <Meter {...quota} />
              </Card>
            ))}
          </div>
        )}
      </Loaded>
    </Page>
  );
}
