import { type Engine, listEngines } from "../api/engines";
import { useOnce } from "../api/use-resource";
import { Field } from "../ui/field";
import type { Values } from "../ui/form";
import { Loaded } from "../ui/page";

export function EngineField() {
  return (
    <Loaded from={useOnce(listEngines)}>
      {(engines) => (
        <Field
          name="engine"
          label="Engine"
          hint={!engines.length && "No host has an engine. An operator must add one first."}
          options={engines.map(({ type, version, label }) => [`${type}:${version}`, label])}
        />
      )}
    </Loaded>
  );
}

export function chosenEngine(value: Values): Omit<Engine, "label"> {
  const [type = "", version = ""] = value("engine").split(":");
  return { type, version };
}
