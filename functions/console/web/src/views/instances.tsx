import { useState } from "preact/hooks";
import { at } from "../api/base";
import { engineName, instancePage } from "../api/instance";
import { listInstances } from "../api/lists";
import { pace, useResource } from "../api/use-resource";
import { gigabytes, when } from "../text";
import { Search } from "../ui/choice";
import { Empty, Loaded, Page } from "../ui/page";
import { isBusy, Status } from "../ui/status";
import { Table } from "../ui/table";

const KINDS: Record<string, string> = { Ha: "With standby", Replica: "Read replica" };

export function Instances() {
  const instances = useResource(listInstances, [], (all) => pace(all.some(({ status }) => isBusy(status))));
  const [words, setWords] = useState("");
  const create = (
    <a class="button primary" href={at("/console/new")}>
      New instance
    </a>
  );
  const actions = Boolean(instances.data?.length) && (
    <>
      <Search label="Filter by name" onChange={setWords} />
      {create}
    </>
  );
  return (
    <Page title="Instances" about="Database servers in this project." actions={actions}>
      <Loaded from={instances}>
        {(all) => (
          <Table
            rows={all.filter(({ name }) => name.toLowerCase().includes(words))}
            id={({ id }) => id}
            columns={{
              Name: ({ id, name, type }) => (
                <>
                  <a href={instancePage(id)}>{name}</a>{" "}
                  {KINDS[type] && <span class="tag">{KINDS[type]}</span>}
                </>
              ),
              Status: ({ status }) => <Status word={status} />,
              Engine: engineName,
              Memory: ({ mem }) => gigabytes(Number(mem)),
              Storage: ({ volume }) => gigabytes(volume.size),
              Zone: ({ availability_zone }) => availability_zone.replace(",", ", "),
              Created: ({ created }) => when(created),
            }}
            empty={
              all.length ? (
                <Empty title="No name matches" />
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
