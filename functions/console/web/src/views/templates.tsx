import { useLocation, useRoute } from "preact-iso";
import { at } from "../api/base";
import { get, type Schemas, send } from "../api/client";
import { seriesName } from "../api/engines";
import { useResource } from "../api/use-resource";
import { learnNames } from "../api/wording";
import { chosenEngine, EngineField } from "../parts/engine-field";
import { NameField } from "../parts/order";
import { ParameterTable } from "../parts/parameter-table";
import { counted } from "../text";
import { ConfirmButton } from "../ui/confirm";
import { DialogButton } from "../ui/dialog";
import { Form, type Values } from "../ui/form";
import { Empty, Loaded, Page } from "../ui/page";
import { Table } from "../ui/table";

const GROUP = "/v1.0/{project}/configurations/{group}";
const pageOf = (id: string) => at(`/console/templates/${id}`);
const load = async () => learnNames((await get("/v1.0/{project}/configurations", {})).configurations);

export function Templates() {
  const { route } = useLocation();
  const create = async (value: Values, token: string) => {
    const configuration = { name: value("name"), datastore: chosenEngine(value), values: {} };
    route(
      pageOf(
        (await send("post", "/v1.0/{project}/configurations", { token }, { configuration })).configuration.id,
      ),
    );
  };
  const add = (
    <DialogButton label="New template" look="primary">
      <Form submit="Create template" onSubmit={create}>
        <NameField />
        <EngineField />
      </Form>
    </DialogButton>
  );
  return (
    <Page
      title="Templates"
      about="Parameters that several instances share. Choose one on an instance's Parameters tab."
      actions={add}
    >
      <Loaded from={useResource(load, [])}>
        {(rows) => (
          <Table
            rows={rows}
            id={({ id }) => id}
            columns={{
              Name: ({ id, name }) => <a href={pageOf(id)}>{name}</a>,
              Engine: ({ datastore_name, datastore_version_number }) =>
                seriesName(datastore_name, datastore_version_number),
              "Used by": ({ instance_count }) => counted(instance_count, "instance"),
            }}
            actions={(template) => <Delete {...template} />}
            empty={<Empty title="No templates yet" />}
          />
        )}
      </Loaded>
    </Page>
  );
}

function Delete({ id: group, name, instance_count }: Schemas["GroupView"]) {
  return (
    <ConfirmButton
      label="Delete"
      title="Delete the template"
      look="quiet"
      name={name}
      hindrance={instance_count > 0 && "Instances use it."}
      action={() => send("delete", GROUP, { group })}
    >
      Its values cannot be brought back.
    </ConfirmButton>
  );
}

export function Template() {
  const { id = "" } = useRoute().params;
  const save = (name: string, value: string | null) =>
    send("patch", GROUP, { group: id }, { configuration: { values: { [name]: value } } });
  return (
    <Loaded
      from={useResource(
        () => get("/v3/{project}/configurations/{template}", { template: id }),
        [id],
        () => 15_000,
      )}
    >
      {({ name, configuration_parameters }) => (
        <Page title={name} about="A change here reaches each instance that uses this template.">
          <ParameterTable parameters={configuration_parameters ?? []} save={save} />
        </Page>
      )}
    </Loaded>
  );
}
