import { send } from "../../api/client";
import { endSession, type Session, session } from "../../api/session";
import { DialogButton } from "../../ui/dialog";
import { Field } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Card, Page } from "../../ui/page";
import { Credentials } from "./credentials";
import { Members } from "./members";

export function People() {
  const who = session.value;
  if (!who) return null;
  return (
    <Page title="People" about="Who and what can use this project.">
      <Card
        title="You"
        about={`${who.user.name}, with the role ${who.role}`}
        actions={<OwnPassword who={who} />}
      />
      {who.role === "admin" && <Members who={who} />}
      <Credentials who={who} />
    </Page>
  );
}

function OwnPassword({ who }: { who: Session }) {
  const change = async (value: Values) => {
    const user = { original_password: value("old"), password: value("new") };
    await send("post", "/identity/v3/users/{id}/password", { id: who.user.id }, { user });
    endSession("Your password is changed. Sign in with the new one.");
  };
  return (
    <DialogButton label="Change your password" isForAnyone>
      <Form submit="Change password" onSubmit={change}>
        <Field
          name="old"
          label="Current password"
          type="password"
          autocomplete="current-password"
          blame={/credentials/}
        />
        <Field
          name="new"
          label="New password"
          type="password"
          autocomplete="new-password"
          blame={/password/}
        />
      </Form>
    </DialogButton>
  );
}
