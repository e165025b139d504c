import { useState } from "preact/hooks";
import type { Schemas } from "../api/client";
import { attempt } from "../ui/activity";
import { Button } from "../ui/button";
import { Choice, Search } from "../ui/choice";
import { DialogButton } from "../ui/dialog";
import { Check, Field } from "../ui/field";
import { Form, type Values } from "../ui/form";
import { Empty } from "../ui/page";
import { Table } from "../ui/table";

type Parameter = Schemas["RdsParameter"];

interface Changing {
  /** With null, the parameter follows its default again. */
  save: (name: string, value: string | null) => Promise<unknown>;
  hindrance?: string;
}

const KINDS = ["All", "Changed"] as const;

export function ParameterTable({ parameters, ...changing }: Changing & { parameters: Parameter[] }) {
  const [words, setWords] = useState("");
  const [kind, setKind] = useState<(typeof KINDS)[number]>("All");
  const isWanted = ({ name, description, is_default, running_value }: Parameter) =>
    `${name} ${description}`.toLowerCase().includes(words) &&
    (kind === "All" || !is_default || running_value != null);
  return (
    <>
      <div class="toolbar">
        <Choice label="Which parameters" options={KINDS} value={kind} onChange={setKind} />
        <Search label="Filter parameters" onChange={setWords} />
      </div>
      <Table
        rows={parameters.filter(isWanted)}
        id={({ name }) => name}
        columns={{
          Name: ({ name, description }) => (
            <>
              <strong>{name}</strong>
              <small class="muted">{description}</small>
            </>
          ),
          Value: (parameter) => <Value {...parameter} />,
        }}
        actions={(parameter) => <Actions parameter={parameter} {...changing} />}
        empty={<Empty title="No parameter matches">Only those that are safe to change are offered.</Empty>}
      />
    </>
  );
}

function Value({ value, running_value, is_default, default_value }: Parameter) {
  return (
    <>
      <pre>{running_value ?? value}</pre>
      {running_value != null && <small class="waiting">{value || "Empty"} after a restart</small>}
      {!is_default && <small class="muted">Changed. The default is {default_value || "empty"}</small>}
    </>
  );
}

function Actions({ parameter, save, hindrance }: Changing & { parameter: Parameter }) {
  const { name, is_default } = parameter;
  return (
    <>
      {!is_default && (
        <Button
          label="Reset"
          look="quiet"
          hindrance={hindrance}
          onPress={() => attempt(() => save(name, null))}
        />
      )}
      <DialogButton label="Edit" title={name} look="quiet" hindrance={hindrance}>
        <Edit parameter={parameter} save={save} />
      </DialogButton>
    </>
  );
}

function Edit({ parameter, save }: Changing & { parameter: Parameter }) {
  const { name, description, value, value_range, default_value, restart_required } = parameter;
  const [typed, setTyped] = useState(value);
  const isDefault = typed.trim().toLowerCase() === default_value.toLowerCase();
  const submit = (entered: Values) => save(name, isDefault && !entered("pin") ? null : entered("value"));
  return (
    <Form submit="Save" onSubmit={submit}>
      <p>
        {description} {restart_required && "It applies at the next restart."}
      </p>
      <Field
        name="value"
        label="Value"
        hint={`Allowed: ${value_range.replaceAll("|", ", ")}. The default is ${default_value || "empty"}.`}
        blame={new RegExp(name)}
        initial={value}
        isOptional
        onChange={setTyped}
      />
      {isDefault && (
        <Check
          name="pin"
          label="Pin it"
          hint="Otherwise it follows the default, which can change with the instance's size."
        />
      )}
    </Form>
  );
}
