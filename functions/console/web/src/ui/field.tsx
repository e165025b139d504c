// A field keeps what was entered, whatever its `initial` becomes meanwhile.

import type { ComponentChildren } from "preact";
import { useContext, useId, useLayoutEffect, useState } from "preact/hooks";
import { controlName, Refused } from "./form";

export type Option = readonly [value: string, label: string];

interface FieldProps {
  name: string;
  label: ComponentChildren;
  hint?: ComponentChildren;
  blame?: RegExp;
  initial?: string | number;
  /** With these it is a list to choose from. */
  options?: readonly Option[];
  type?: "text" | "password" | "number" | "time";
  step?: number;
  isOptional?: boolean;
  autocomplete?: string;
  autofocus?: boolean;
  onChange?: (value: string) => void;
}

export function Field({
  name,
  label,
  hint,
  blame,
  initial,
  options,
  isOptional,
  onChange,
  ...input
}: FieldProps) {
  const id = useId();
  const refusal = useContext(Refused);
  const fault = refusal?.control === controlName(name) ? refusal.message : undefined;
  const [typed, setTyped] = useState(String(initial ?? ""));
  // Browsers heed the attribute only once for each page load.
  useLayoutEffect(() => {
    if (input.autofocus) document.getElementById(id)?.focus();
  }, []);
  const shared = {
    id,
    name: controlName(name),
    required: !isOptional,
    "data-blame": blame?.source,
    "aria-invalid": fault !== undefined,
    "aria-describedby": `${id}-note`,
    onInput: ({ currentTarget: { value } }: { currentTarget: { value: string } }) => {
      setTyped(value);
      onChange?.(value);
    },
  };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {options ? (
        <select {...shared} value={(options.find(([value]) => value === typed) ?? options[0])?.[0]}>
          {options.map(([value, text]) => (
            <option key={value} value={value}>
              {text}
            </option>
          ))}
        </select>
      ) : (
        <input
          autocomplete="off"
          autocapitalize="off"
          spellcheck={false}
          {...shared}
          {...(input as object)}
          value={typed}
        />
      )}
      <small id={`${id}-note`} class={fault ? "fault" : "muted"} role={fault ? "alert" : undefined}>
        {fault ?? hint}
      </small>
    </div>
  );
}

export function Check({ name, label, hint, initial, onChange }: CheckProps) {
  const [isChecked, setChecked] = useState(Boolean(initial));
  return (
    <label class="check">
      <input
        type="checkbox"
        name={controlName(name)}
        checked={isChecked}
        onInput={({ currentTarget: { checked } }) => {
          setChecked(checked);
          onChange?.(checked);
        }}
      />
      <span>
        {label}
        {hint && <small class="muted">{hint}</small>}
      </span>
    </label>
  );
}

interface CheckProps {
  name: string;
  label: string;
  hint?: string;
  initial?: boolean;
  onChange?: (isChecked: boolean) => void;
}
