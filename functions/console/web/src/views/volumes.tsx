import { get, type Schemas, send } from "../api/client";
import { listSnapshots, listVolumes } from "../api/lists";
import { pace, useResource } from "../api/use-resource";
import { COLUMNS, isSettling, nameOf, SizeField, VolumeForm, whyUnusable } from "../parts/storage";
import { follow } from "../ui/activity";
import { ConfirmButton } from "../ui/confirm";
import { DialogButton } from "../ui/dialog";
import { Field } from "../ui/field";
import { Form, type Values } from "../ui/form";
import { Empty, Loaded, Page } from "../ui/page";
import { meaningOf } from "../ui/status";
import { Table } from "../ui/table";

type Volume = Schemas["BlockVolume"] & { hasSnapshots: boolean };

async function load(): Promise<Volume[]> {
  const [volumes, snapshots] = await Promise.all([listVolumes(), listSnapshots()]);
  return volumes.map((volume) => ({
    ...volume,
    hasSnapshots: snapshots.some(({ volume_id }) => volume_id === volume.id),
  }));
}

async function lookAtSnapshot(id: string) {
  const { snapshot } = await get("/volume/v3/{project}/snapshots/{id}", { id });
  const [label, tone] = meaningOf(snapshot.status);
  return { tone, text: `Take the snapshot: ${nameOf(snapshot)}`, detail: snapshot.fault ?? label };
}

function whyKept(volume: Volume) {
  if (volume.hasSnapshots) return "Delete its snapshots first.";
  return (isSettling(volume) || /in-use|taching/.test(volume.status)) && "It is in use.";
}

export function Volumes() {
  const volumes = useResource(load, [], (all) => pace(all.some(isSettling)));
  const create = (
    <DialogButton label="New volume" look="primary">
      <VolumeForm />
    </DialogButton>
  );
  return (
    <Page title="Volumes" about="Block devices that a machine attaches over NBD." actions={create}>
      <Loaded from={volumes}>
        {(rows) => (
          <Table
            rows={rows}
            id={({ id }) => id}
            columns={{
              ...COLUMNS,
              Zone: ({ availability_zone }) => availability_zone,
              "Attached to": ({ attachments: [first] }) => first?.host_name ?? first?.server_id ?? "–",
            }}
            actions={(volume) => <Actions volume={volume} />}
            empty={<Empty title="No volumes yet">A volume takes only the space that is written to it.</Empty>}
          />
        )}
      </Loaded>
    </Page>
  );
}

function Actions({ volume }: { volume: Volume }) {
  const { id } = volume;
  const takeSnapshot = async (value: Values, token: string) => {
    const snapshot = { volume_id: id, name: value("name"), force: true };
    const taken = await send("post", "/volume/v3/{project}/snapshots", { token }, { snapshot });
    follow(() => lookAtSnapshot(taken.snapshot.id));
  };
  const extend = (value: Values) =>
    send(
      "post",
      "/volume/v3/{project}/volumes/{id}/action",
      { id },
      { "os-extend": { new_size: value("size") } },
    );
  return (
    <>
      <DialogButton
        label="Snapshot"
        title={`Take a snapshot of ${nameOf(volume)}`}
        look="quiet"
        hindrance={whyUnusable(volume)}
      >
        <Form submit="Take snapshot" onSubmit={takeSnapshot}>
          {volume.status === "in-use" && (
            <p>It is in use, so the snapshot will lack what its machine has not flushed.</p>
          )}
          <Field name="name" label="Name" blame={/name/} />
        </Form>
      </DialogButton>
      <DialogButton
        label="Extend"
        title={`Extend ${nameOf(volume)}`}
        look="quiet"
        hindrance={whyUnusable(volume)}
      >
        <Form submit="Extend" onSubmit={extend}>
          <SizeField initial={volume.size * 2} />
        </Form>
      </DialogButton>
      <ConfirmButton
        label="Delete"
        title="Delete the volume"
        look="quiet"
        name={nameOf(volume)}
        hindrance={whyKept(volume)}
        action={() => send("delete", "/volume/v3/{project}/volumes/{id}", { id })}
      >
        Its data cannot be brought back.
      </ConfirmButton>
    </>
  );
}
