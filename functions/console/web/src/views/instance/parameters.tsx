import { useState } from "preact/hooks";
import { get, type Schemas, send } from "../../api/client";
import type { InstanceProps } from "../../api/instance";
import { useResource } from "../../api/use-resource";
import { watch } from "../../ui/activity";
import { Search } from "../../ui/choice";
import { DialogButton } from "../../ui/dialog";
import { Field, Form, type Values } from "../../ui/form";
import { Card, Empty, Loaded } from "../../ui/page";
import { Table } from "../../ui/table";

const PATH = "/v3/{project}/instances/{instance}/configurations";

export function Parameters({ instance: { id: instance } }: InstanceProps) {
  const [words, setWords] = useState("");
  return (
    <Card
      title="Parameters"
      about="A change applies at once, unless it needs a restart."
      actions={<Search label="Filter parameters" onChange={setWords} />}
    >
      <Loaded
        from={useResource(
          () => get(PATH, { instance }),
          [instance],
          () => 15_000,
        )}
      >
        {({ configuration_parameters: all }) => (
          <Table
            rows={all.filter(({ name, description }) =>
              `${name} ${description}`.toLowerCase().includes(words),
            )}
            id={({ name }) => name}
            columns={{
              Name: ({ name, description, restart_required }) => (
                <>
                  <strong>{name}</strong> {restart_required && <span class="tag">Applies at a restart</span>}
                  <small class="muted">{description}</small>
                </>
              ),
              Value: ({ value }) => <pre>{value}</pre>,
            }}
            actions={(parameter) => <Edit instance={instance} parameter={parameter} />}
            empty={
              <Empty title="No parameter matches">Only those that are safe to change are offered.</Empty>
            }
          />
        )}
      </Loaded>
    </Card>
  );
}

function Edit({ instance, parameter }: { instance: string; parameter: Schemas["RdsParameter"] }) {
  const { name, description, value, value_range } = parameter;
  const save = (typed: Values) =>
    watch(send("put", PATH, { instance }, { values: { [name]: typed("value") } }));
  return (
    <DialogButton label="Edit" title={name} look="quiet">
      <Form submit="Save" onSubmit={save}>
        <p>{description}</p>
        <Field
          name="value"
          label="Value"
          hint={`Allowed: ${value_range.replaceAll("|", ", ")}. The word "default" puts it back.`}
          blame={new RegExp(name)}
          initial={value}
          isOptional
        />
      </Form>
    </DialogButton>
  );
}
