import { instancePage } from "../api/instance";
import { listAllBackups, listInstances } from "../api/lists";
import { useResource } from "../api/use-resource";
import { BackupActions } from "../parts/restore";
import { gigabytes, when } from "../text";
import { Empty, Loaded, Page } from "../ui/page";
import { isBusy, Status } from "../ui/status";
import { Table } from "../ui/table";

async function load() {
  const [backups, instances] = await Promise.all([listAllBackups(), listInstances()]);
  return backups
    .map((backup) => ({ ...backup, source: instances.find(({ id }) => id === backup.instance_id) }))
    .sort((a, b) => b.created.localeCompare(a.created));
}

export function AllBackups() {
  const backups = useResource(load, [], (all) => (all.some(({ status }) => isBusy(status)) ? 2000 : 60_000));
  return (
    <Page title="Backups" about="Full backups of this project's instances, deleted ones included.">
      <Loaded from={backups}>
        {(rows) => (
          <Table
            rows={rows}
            id={({ id }) => id}
            columns={{
              Name: ({ name }) => <strong>{name}</strong>,
              Status: ({ status, fail_reason }) => <Status word={status} reason={fail_reason} />,
              Instance: ({ source }) =>
                source ? (
                  <a href={instancePage(source.id, "backups")}>{source.name}</a>
                ) : (
                  <span class="muted">Deleted</span>
                ),
              Size: ({ size }) => gigabytes(size),
              Started: ({ created }) => when(created),
            }}
            actions={(backup) => (
              <BackupActions
                backup={backup}
                source={backup.source}
                isKept={backup.automatic && Boolean(backup.source)}
              />
            )}
            empty={
              <Empty title="No backups yet">
                Make one, or turn on automatic ones, on an instance's Backups tab.
              </Empty>
            }
          />
        )}
      </Loaded>
    </Page>
  );
}
