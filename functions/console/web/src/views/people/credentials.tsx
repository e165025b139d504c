import { at } from "../../api/base";
import { get, send } from "../../api/client";
import type { Session } from "../../api/session";
import { useResource } from "../../api/use-resource";
import { duration, milliseconds, when } from "../../text";
import { ConfirmButton } from "../../ui/confirm";
import { Copyable } from "../../ui/copy";
import { DialogButton } from "../../ui/dialog";
import { Field, type Option } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Card, Empty, Loaded } from "../../ui/page";
import { Table } from "../../ui/table";
import { ROLES, strongest } from "./roles";

const CREDENTIALS = "/identity/v3/users/{id}/application_credentials";
const LIVES = [30, 90, 365].map((days): Option => [String(days), duration(days * 86_400)]);

export function Credentials({ who }: { who: Session }) {
  const { id } = who.user;
  const load = async () =>
    (await get(CREDENTIALS, { id })).application_credentials.filter(
      ({ project_id }) => project_id === who.project.id,
    );
  const add = (
    <DialogButton label="New credential" isForAnyone>
      <NewCredential who={who} />
    </DialogButton>
  );
  return (
    <Card
      title="Your application credentials"
      about="With one, CI or Prometheus acts for you in this project."
      actions={add}
    >
      <Loaded from={useResource(load, [], () => 30_000)}>
        {(rows) => (
          <Table
            rows={rows}
            id={({ id }) => id}
            columns={{
              Name: ({ name }) => <strong>{name}</strong>,
              Role: ({ roles }) => strongest(roles.map(({ name }) => name))?.[1],
              Expires: ({ expires_at: end }) =>
                end ? (milliseconds(end) < Date.now() ? "Expired" : when(end)) : "Never",
            }}
            actions={({ id: credential, name }) => (
              <ConfirmButton
                label="Delete"
                title={`Delete ${name}`}
                look="quiet"
                isForAnyone
                action={() => send("delete", `${CREDENTIALS}/{credential}`, { id, credential })}
              >
                Whatever uses it is locked out at once.
              </ConfirmButton>
            )}
            empty={<Empty title="None yet" />}
          />
        )}
      </Loaded>
    </Card>
  );
}

function NewCredential({ who }: { who: Session }) {
  const create = async (value: Values) => {
    const days = Number(value("days"));
    const expires_at = days ? new Date(Date.now() + days * 86_400_000).toISOString() : undefined;
    const application_credential = { name: value("name"), roles: [{ name: value("role") }], expires_at };
    const made = (await send("post", CREDENTIALS, { id: who.user.id }, { application_credential }))
      .application_credential;
    const variables = [
      `OS_AUTH_URL=${location.origin}${at("/identity/v3")}`,
      "OS_AUTH_TYPE=v3applicationcredential",
      `OS_APPLICATION_CREDENTIAL_ID=${made.id}`,
      `OS_APPLICATION_CREDENTIAL_SECRET=${made.secret}`,
    ];
    return (
      <Copyable
        label="Its variables. They are shown only now"
        text={variables.map((line) => `export ${line}`).join("\n")}
      />
    );
  };
  const held = ROLES.slice(0, ROLES.findIndex(([name]) => name === who.role) + 1);
  return (
    <Form submit="Create credential" onSubmit={create}>
      <Field name="name" label="Name" blame={/name|exists/} />
      <Field name="role" label="Role" options={held} initial="member" />
      <Field name="days" label="Expires after" options={[...LIVES, ["0", "Never"]]} initial={90} />
    </Form>
  );
}
