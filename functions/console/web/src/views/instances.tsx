import { useState } from "preact/hooks";
import { at } from "../api/base";
import { engineName } from "../api/engines";
import type { Summary } from "../api/instance";
import { canChange } from "../api/session";
import { stateOf } from "../api/states";
import { InstanceTable, treeOf, useInstances } from "../parts/instance-table";
import { Search } from "../ui/choice";
import { Empty, Loaded, Page } from "../ui/page";

export function Instances() {
  const loaded = useInstances();
  const [words, setWords] = useState("");
  const isWanted = (instance: Summary) =>
    instance.id === words ||
    `${instance.name} ${engineName(instance)} ${stateOf(instance)[0]}`.toLowerCase().includes(words);
  const create = canChange() && (
    <a class="button primary" href={at("/console/new")}>
      New instance
    </a>
  );
  const actions = Boolean(loaded.data?.instances.length) && (
    <>
      <Search label="Name, engine or status" onChange={setWords} />
      {create}
    </>
  );
  return (
    <Page title="Instances" about="Database servers in this project." actions={actions}>
      <Loaded from={loaded}>
        {({ instances, flavors }) => (
          <InstanceTable
            rows={treeOf(instances.filter(isWanted))}
            flavors={flavors}
            empty={
              instances.length ? (
                <Empty title="No instance matches" />
              ) : (
                <Empty title="No instances yet" actions={create}>
                  An instance is a MySQL, MariaDB or PostgreSQL server with an address of its own.
                </Empty>
              )
            }
          />
        )}
      </Loaded>
    </Page>
  );
}
