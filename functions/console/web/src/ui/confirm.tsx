import { DialogButton, type DialogProps } from "./dialog";
import { Field } from "./field";
import { Form, type Values } from "./form";

interface ConfirmProps extends DialogProps {
  /** For what loses data: the name that must be typed. */
  name?: string;
  action: () => Promise<unknown>;
}

export function ConfirmButton({ name, action, children, ...dialog }: ConfirmProps) {
  const confirm = async (value: Values) => {
    if (name !== undefined) requireName(value, name);
    await action();
  };
  return (
    <DialogButton {...dialog}>
      <Form submit={dialog.label} isDangerous={name !== undefined} onSubmit={confirm}>
        <p>{children}</p>
        {name !== undefined && <TypeName name={name} />}
      </Form>
    </DialogButton>
  );
}

export function TypeName({ name }: { name: string }) {
  const label = (
    <>
      Type <code>{name}</code> to confirm
    </>
  );
  return <Field name="confirmation" label={label} blame={/^That is not its name/} />;
}

export function requireName(value: Values, name: string) {
  if (value("confirmation").trim() !== name.trim()) throw new Error("That is not its name.");
}
