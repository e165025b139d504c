import { seriesName } from "../api/engines";
import { instancePage, type Summary } from "../api/instance";
import { listInstances } from "../api/lists";
import { useResource } from "../api/use-resource";
import { type Backup, BackupTable, marksOf, useBackups } from "../parts/backup-table";
import { type Origin, originOf } from "../parts/restore";
import { RestoreTime } from "../parts/restore-time";
import { CloseButton, DialogButton } from "../ui/dialog";
import { Card, Empty, Loaded, Page } from "../ui/page";

export function AllBackups() {
  const backups = useBackups();
  const instances = useResource(listInstances, [], () => 30_000);
  return (
    <Page title="Backups" about="Full backups of this project's instances, deleted ones included.">
      <Loaded from={instances}>
        {(living) => <Loaded from={backups}>{(all) => <Lists backups={all} living={living} />}</Loaded>}
      </Loaded>
    </Page>
  );
}

/** By each instance's id. `backups` has the newest first. */
function originsOf(backups: Backup[], living: Summary[]) {
  const origins = new Map(living.map((instance) => [instance.id, originOf(instance)]));
  for (const { instance_id: id, instance_name, flavor_id: flavor, volume_size: gigabytes } of backups) {
    if (!origins.has(id)) origins.set(id, { id, name: instance_name ?? id.slice(0, 8), flavor, gigabytes });
  }
  return origins;
}

function Lists({ backups, living }: { backups: Backup[]; living: Summary[] }) {
  const origins = originsOf(backups, living);
  const origin = ({ instance_id }: Backup) => origins.get(instance_id) as Origin;
  const timed = new Set(backups.filter((backup) => backup.automatic && !origin(backup).living).map(origin));
  const instanceCell = (backup: Backup) => {
    const { id, name, living } = origin(backup);
    return (
      <>
        {living ? <a href={instancePage(id, "backups")}>{name}</a> : name}{" "}
        {!living && <span class="tag">Deleted</span>}
        <small class="muted">{seriesName(backup.datastore.type, backup.datastore.version)}</small>
      </>
    );
  };
  return (
    <>
      <BackupTable
        backups={backups}
        origin={origin}
        instanceCell={instanceCell}
        empty={
          <Empty title="No backups yet">
            Make one, or turn on automatic ones, on an instance's Backups tab.
          </Empty>
        }
      />
      <div class="rows">
        {[...timed].map((deleted) => (
          <Deleted
            key={deleted.id}
            origin={deleted}
            backups={backups.filter(({ instance_id }) => instance_id === deleted.id)}
          />
        ))}
      </div>
    </>
  );
}

function Deleted({ origin, backups }: { origin: Origin; backups: Backup[] }) {
  const restore = (
    <DialogButton label="Restore to a time" title={`Restore ${origin.name} to a time`}>
      <div class="stack">
        <RestoreTime origin={origin} marks={marksOf(backups)} none={<Empty title="No log of it is kept" />} />
        <CloseButton />
      </div>
    </DialogButton>
  );
  return (
    <Card
      title={origin.name}
      about="It has been deleted. Its logs are kept until its policy's days have passed."
      actions={restore}
    />
  );
}
