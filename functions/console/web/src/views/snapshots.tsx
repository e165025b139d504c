import { at } from "../api/base";
import { send } from "../api/client";
import { listSnapshots, listVolumes } from "../api/lists";
import { pace, useResource } from "../api/use-resource";
import { COLUMNS, isSettling, nameOf, VolumeForm, whyUnusable } from "../parts/storage";
import { ConfirmButton } from "../ui/confirm";
import { DialogButton } from "../ui/dialog";
import { Empty, Loaded, Page } from "../ui/page";
import { Table } from "../ui/table";

async function load() {
  const [snapshots, volumes] = await Promise.all([listSnapshots(), listVolumes()]);
  return snapshots.map((snapshot) => {
    const volume = volumes.find(({ id }) => id === snapshot.volume_id);
    // A snapshot is on its volume's host.
    return { ...snapshot, volume, host_silent: volume?.host_silent };
  });
}

export function Snapshots() {
  const snapshots = useResource(load, [], (all) => pace(all.some(isSettling)));
  return (
    <Page title="Snapshots" about="Volumes as they were at one moment.">
      <Loaded from={snapshots}>
        {(rows) => (
          <Table
            rows={rows}
            id={({ id }) => id}
            columns={{ ...COLUMNS, Volume: ({ volume }) => volume && nameOf(volume) }}
            actions={(snapshot) => (
              <>
                <DialogButton
                  label="New volume"
                  title={`New volume from ${nameOf(snapshot)}`}
                  look="quiet"
                  hindrance={whyUnusable(snapshot)}
                >
                  <VolumeForm snapshot={snapshot} />
                </DialogButton>
                <ConfirmButton
                  label="Delete"
                  title="Delete the snapshot"
                  look="quiet"
                  name={nameOf(snapshot)}
                  hindrance={isSettling(snapshot) && "A job is working on it."}
                  action={() => send("delete", "/volume/v3/{project}/snapshots/{id}", { id: snapshot.id })}
                >
                  Volumes that were made from it keep their data.
                </ConfirmButton>
              </>
            )}
            empty={
              <Empty title="No snapshots yet">
                Take one from the list of <a href={at("/console/volumes")}>volumes</a>.
              </Empty>
            }
          />
        )}
      </Loaded>
    </Page>
  );
}
