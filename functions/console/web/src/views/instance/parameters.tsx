import { get, send } from "../../api/client";
import { engineName, seriesName } from "../../api/engines";
import { type InstanceProps, update } from "../../api/instance";
import { whyUnchangeable } from "../../api/states";
import { useOnce, useResource } from "../../api/use-resource";
import { ParameterTable } from "../../parts/parameter-table";
import { notify, warn } from "../../ui/activity";
import { DialogButton } from "../../ui/dialog";
import { Field, type Option } from "../../ui/field";
import { Form } from "../../ui/form";
import { Card, Loaded } from "../../ui/page";

const PATH = "/v3/{project}/instances/{instance}/configurations";

export function Parameters({ instance }: InstanceProps) {
  const [path, hindrance] = [
    { instance: instance.id },
    instance.state === "backing_up" ? undefined : whyUnchangeable(instance),
  ];
  const save = async (name: string, value: string | null) => {
    await send("put", PATH, path, { values: { [name]: value } });
    const { running_value } = await get("/v3/{project}/instances/{instance}/parameter/{parameter}", {
      ...path,
      parameter: name,
    });
    if (running_value == null) notify(`${name} is changed`);
    else warn(`${name} waits for a restart`);
  };
  const template = (
    <DialogButton label="Template" title="Use a template" hindrance={hindrance}>
      <ChooseTemplate instance={instance} />
    </DialogButton>
  );
  const about = instance.configuration
    ? `From the template ${instance.configuration.name}.`
    : "A change applies at once, unless it needs a restart.";
  return (
    <Card title="Parameters" about={about} actions={template}>
      <Loaded from={useResource(() => get(PATH, path), [instance.id])}>
        {({ configuration_parameters }) => (
          <ParameterTable parameters={configuration_parameters} save={save} hindrance={hindrance} />
        )}
      </Loaded>
    </Card>
  );
}

function ChooseTemplate({ instance }: InstanceProps) {
  const options = useOnce(async () => {
    const { configurations } = await get("/v1.0/{project}/configurations", {});
    return configurations
      .filter(
        ({ datastore_name, datastore_version_number }) =>
          seriesName(datastore_name, datastore_version_number) === engineName(instance),
      )
      .map(({ id, name }): Option => [id, name]);
  });
  return (
    <Form submit="Save" onSubmit={(value) => update(instance, { configuration: value("template") || null })}>
      <p>
        Its values take the place of all that the instance has. Leaving a template brings back the defaults.
      </p>
      <Loaded from={options}>
        {(templates) => (
          <Field
            name="template"
            label="Template"
            isOptional
            options={[["", "None"], ...templates]}
            initial={instance.configuration?.id}
          />
        )}
      </Loaded>
    </Form>
  );
}
