import { useId } from "preact/hooks";

interface ChoiceProps<T> {
  label: string;
  options: readonly T[];
  value: T;
  onChange: (value: T) => void;
}

/** Radio buttons, drawn as one row. */
export function Choice<T extends string>({ label, options, value, onChange }: ChoiceProps<T>) {
  const group = useId();
  return (
    <div class="choice" role="radiogroup" aria-label={label}>
      {options.map((option) => (
        <label key={option}>
          <input type="radio" name={group} checked={option === value} onChange={() => onChange(option)} />
          {option}
        </label>
      ))}
    </div>
  );
}

export function Search({
  label,
  keepsCase,
  onChange,
}: {
  label: string;
  keepsCase?: boolean;
  onChange: (words: string) => void;
}) {
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      onInput={({ currentTarget: { value } }) =>
        onChange(keepsCase ? value.trim() : value.trim().toLowerCase())
      }
    />
  );
}
