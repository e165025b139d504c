// What every tab of an instance has around it.

import type { ComponentType } from "preact";
import { useRoute } from "preact-iso";
import { at } from "../../api/base";
import { ApiError } from "../../api/client";
import { engineName } from "../../api/engines";
import { type InstanceProps, instancePage, loadInstance } from "../../api/instance";
import { canChange } from "../../api/session";
import { isChanging, stateOf } from "../../api/states";
import { pace, useResource } from "../../api/use-resource";
import { EventLog } from "../../parts/event-log";
import { sentence } from "../../text";
import { Empty, Loaded, Page } from "../../ui/page";
import { Status } from "../../ui/status";
import { Backups } from "./backups";
import { Branches, NewBranch } from "./branches";
import { Databases } from "./databases";
import { Logs } from "./logs";
import { Metrics } from "./metrics";
import { Overview } from "./overview";
import { Parameters } from "./parameters";
import { PowerButton } from "./power";
import { Queries } from "./queries";
import { Replication } from "./replication";
import { Settings } from "./settings";
import { Users } from "./users";
import { Warnings } from "./warnings";

const TABS: [name: string, ComponentType<InstanceProps>][] = [
  ["", Overview],
  ["branches", Branches],
  ["databases", Databases],
  ["users", Users],
  ["metrics", Metrics],
  ["queries", Queries],
  ["logs", Logs],
  ["backups", Backups],
  ["replication", Replication],
  ["parameters", Parameters],
  ["events", ({ instance }) => <EventLog resource={instance.id} />],
  ["settings", Settings],
];
/** These show statements, which can hold secrets. */
const NOT_FOR_READERS = ["queries", "logs"];
const NOT_FOR_REPLICAS = ["backups", "branches"];

export function InstanceFrame() {
  const { id = "", tab = "" } = useRoute().params;
  const loaded = useResource(
    () => loadInstance(id),
    [id],
    (instance) => pace(isChanging(instance)),
  );
  if (loaded.error instanceof ApiError && loaded.error.status === 404) {
    return (
      <Page title="No such instance">
        <Empty title="It has been deleted, or is in another project">
          Look in the <a href={at("/console/recycle-bin")}>recycle bin</a>, or for its{" "}
          <a href={at("/console/backups")}>backups</a>.
        </Empty>
      </Page>
    );
  }
  return <Loaded from={loaded}>{(instance) => <Frame key={id} instance={instance} tab={tab} />}</Loaded>;
}

function Frame({ instance, tab }: InstanceProps & { tab: string }) {
  const hidden = [...(canChange() ? [] : NOT_FOR_READERS), ...(instance.replica_of ? NOT_FOR_REPLICAS : [])];
  const tabs = new Map(TABS.filter(([name]) => !hidden.includes(name)));
  const Tab = tabs.get(tab) ?? Overview;
  const about = (
    <>
      <Status of={stateOf(instance)} />
      <span>{engineName(instance)}</span>
      <span>{instance.rds.availability_zone.replace(",", ", ")}</span>
    </>
  );
  const actions = (
    <>
      <PowerButton instance={instance} />
      {!instance.replica_of && <NewBranch instance={instance} />}
    </>
  );
  return (
    <Page title={instance.name} about={about} actions={actions}>
      <nav class="tabs" aria-label="Instance">
        {[...tabs].map(([name, view]) => (
          <a
            key={name}
            href={instancePage(instance.id, name)}
            aria-current={view === Tab ? "page" : undefined}
          >
            {sentence(name || "overview")}
          </a>
        ))}
      </nav>
      <Warnings instance={instance} />
      <Tab instance={instance} />
    </Page>
  );
}
