import { send } from "../api/client";
import { seriesName } from "../api/engines";
import { type Host, listHosts } from "../api/fleet";
import { useResource } from "../api/use-resource";
import { gigabytes, megabytes } from "../text";
import { attempt } from "../ui/activity";
import { Button } from "../ui/button";
import { DialogButton } from "../ui/dialog";
import { Meter } from "../ui/meter";
import { Empty, Loaded, Page } from "../ui/page";
import { meaningOf, Status } from "../ui/status";
import { Table } from "../ui/table";
import { Evacuation } from "./evacuation";

export function Hosts() {
  return (
    <Page title="Hosts" about="What is reserved on each machine, of what its overcommit ratios allow.">
      <Loaded from={useResource(listHosts, [])}>
        {(hosts) => (
          <Table
            rows={hosts}
            id={({ id }) => id}
            columns={{
              Host: ({ id, availability_zone, endpoint, unenforced_limits: unenforced }) => (
                <>
                  <strong>{availability_zone}</strong> {endpoint}
                  <small class="muted">{id}</small>
                  {unenforced.length > 0 && (
                    <small class="muted">Does not enforce {unenforced.join(", ").replaceAll("_", " ")}</small>
                  )}
                </>
              ),
              Status: ({ status }) => <Status of={meaningOf(status)} />,
              Memory: ({ memory_mb: { reserved, total } }) => (
                <Meter label="Memory" used={reserved} limit={total} format={megabytes} />
              ),
              Storage: ({ storage_gb: { reserved, total } }) => (
                <Meter label="Storage" used={reserved} limit={total} format={gigabytes} />
              ),
              Engines: ({ engines }) =>
                engines.map(({ type, version_number }) => (
                  <small key={version_number} title={version_number}>
                    {seriesName(type, version_number)}
                  </small>
                )),
            }}
            actions={(host) => <Actions host={host} />}
            empty={
              <Empty title="No hosts yet">
                Run <code>wellhouse join</code> on a machine to add it.
              </Empty>
            }
          />
        )}
      </Loaded>
    </Page>
  );
}

function Actions({ host }: { host: Host }) {
  const isDrained = host.status === "draining";
  const toggle = () =>
    send(isDrained ? "delete" : "put", "/v1.0/{project}/mgmt/hosts/{host}/drain", { host: host.id });
  const hindrance = host.status === "silent" && "If it is lost, use `wellhouse admin host rebuild`.";
  return (
    <>
      <Button
        label={isDrained ? "Undrain" : "Drain"}
        look="quiet"
        hindrance={hindrance}
        onPress={() => attempt(toggle)}
      />
      <DialogButton
        label="Evacuate"
        title={`Evacuate ${host.name}`}
        look="quiet"
        isWide
        hindrance={hindrance}
      >
        <Evacuation host={host.id} />
      </DialogButton>
    </>
  );
}
