import { useLocation } from "preact-iso";
import { type Schemas, send } from "../api/client";
import { seriesName } from "../api/engines";
import { instancePage } from "../api/instance";
import { listDeleted } from "../api/lists";
import { useResource } from "../api/use-resource";
import { NameField } from "../parts/order";
import { gigabytes, when } from "../text";
import { ConfirmButton } from "../ui/confirm";
import { DialogButton } from "../ui/dialog";
import { Check } from "../ui/field";
import { Form, type Values } from "../ui/form";
import { Empty, Loaded, Page } from "../ui/page";
import { Table } from "../ui/table";

export function RecycleBin() {
  return (
    <Page title="Recycle bin" about="Deleted instances, with their data as it was at the end.">
      <Loaded from={useResource(listDeleted, [])}>
        {(rows) => (
          <Table
            rows={rows.toSorted((a, b) => b.deleted.localeCompare(a.deleted))}
            id={({ id }) => id}
            columns={{
              Name: ({ name }) => <strong>{name}</strong>,
              Engine: ({ datastore_type, version_number }) => seriesName(datastore_type, version_number),
              Storage: ({ volume_size }) => gigabytes(volume_size),
              Deleted: ({ deleted }) => when(deleted),
              "Kept until": ({ retained_until }) => when(retained_until),
            }}
            actions={(deleted) => <Actions {...deleted} />}
            empty={<Empty title="The bin is empty" />}
          />
        )}
      </Loaded>
    </Page>
  );
}

function Actions({ id: instance, name }: Schemas["DeletedInstance"]) {
  const { route } = useLocation();
  const undelete = async (value: Values) => {
    const body = { name: value("name"), without_standby: Boolean(value("alone")) };
    await send("post", "/v1.0/{project}/recycle-bin/{instance}/restore", { instance }, body);
    route(instancePage(instance));
  };
  return (
    <>
      <DialogButton label="Bring back" title={`Bring ${name} back`} look="quiet">
        <Form submit="Bring back" onSubmit={undelete}>
          <NameField initial={name} />
          <Check name="alone" label="Leave out its standby, if it had one" />
        </Form>
      </DialogButton>
      <ConfirmButton
        label="Erase"
        title="Erase the instance"
        look="quiet"
        name={name}
        action={() => send("delete", "/v1.0/{project}/recycle-bin/{instance}", { instance })}
      >
        Only its backups will be left.
      </ConfirmButton>
    </>
  );
}
