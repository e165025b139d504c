import { useState } from "preact/hooks";
import { ApiError, get, send } from "../../api/client";
import type { Session } from "../../api/session";
import { useResource } from "../../api/use-resource";
import { newPassword } from "../../text";
import { ConfirmButton } from "../../ui/confirm";
import { Copyable } from "../../ui/copy";
import { DialogButton } from "../../ui/dialog";
import { Check, Field } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Card, Loaded } from "../../ui/page";
import { Table } from "../../ui/table";
import { ROLE_HINT, ROLES, strongest } from "./roles";

const ROLE = "/identity/v3/projects/{project}/users/{id}/roles/{role}";

interface Member {
  id: string;
  name: string;
  roles: string[];
}

async function load(project: string) {
  const { role_assignments } = await get("/identity/v3/role_assignments", { "scope.project.id": project });
  const members = new Map<string, Member>();
  for (const { user, role } of role_assignments) {
    members.set(user.id, { ...user, roles: [...(members.get(user.id)?.roles ?? []), role.name] });
  }
  return [...members.values()];
}

/** The new role comes first, since a user who has none loses its application credentials. */
async function setRole({ id, roles }: Omit<Member, "name">, wanted?: string) {
  if (wanted) await send("put", ROLE, { id, role: wanted });
  for (const role of roles.filter((held) => held !== wanted)) await send("delete", ROLE, { id, role });
}

export function Members({ who }: { who: Session }) {
  const members = useResource(
    () => load(who.project.id),
    [],
    () => 30_000,
  );
  const add = (
    <DialogButton label="Add a member" look="primary">
      <AddMember project={who.project.id} />
    </DialogButton>
  );
  return (
    <Card title="Members" actions={add}>
      <Loaded from={members}>
        {(rows) => (
          <Table
            rows={rows}
            id={({ id }) => id}
            columns={{
              Name: ({ name }) => <strong>{name}</strong>,
              Role: ({ roles }) => strongest(roles)?.[1],
            }}
            actions={(member) => member.id !== who.user.id && <Actions {...member} />}
          />
        )}
      </Loaded>
    </Card>
  );
}

const find = async (name: string) => (await get("/identity/v3/users", { name })).users[0];

function AddMember({ project }: { project: string }) {
  const [password] = useState(newPassword);
  // The names that an earlier attempt may have made, so that the next goes on from there.
  const [ours] = useState(new Set<string>());
  const add = async (value: Values) => {
    const name = value("name");
    if (value("known")) {
      const user = await find(name);
      if (!user) throw new Error(`No user has the name “${name}”.`);
      return setRole({ id: user.id, roles: [] }, value("role"));
    }
    const user = { name, password, default_project_id: project };
    const made = await send("post", "/identity/v3/users", {}, { user }).then(
      (reply) => reply.user,
      async (error) => {
        if (!(error instanceof ApiError)) throw error;
        if (error.status === 0) ours.add(name);
        const isOurs = error.status === 409 && ours.has(name);
        return (isOurs && (await find(name))) || Promise.reject(error);
      },
    );
    ours.add(name);
    await setRole({ id: made.id, roles: [] }, value("role"));
    return <Copyable label="Their first password. It is shown only now" text={password} />;
  };
  return (
    <Form submit="Add member" onSubmit={add}>
      <Field name="name" label="Name" blame={/name|exists/} />
      <Field name="role" label="Role" hint={ROLE_HINT} options={ROLES} initial="member" />
      <Check name="known" label="They have an account already" hint="Otherwise one is made." />
    </Form>
  );
}

function Actions(member: Member) {
  return (
    <>
      <DialogButton label="Role" title={`The role of ${member.name}`} look="quiet">
        <Form submit="Save" onSubmit={(value) => setRole(member, value("role"))}>
          <Field
            name="role"
            label="Role"
            hint={ROLE_HINT}
            options={ROLES}
            initial={strongest(member.roles)?.[0]}
          />
        </Form>
      </DialogButton>
      <ConfirmButton
        label="Remove"
        title={`Remove ${member.name}`}
        look="quiet"
        action={() => setRole(member)}
      >
        Their application credentials for this project go too. Database passwords that they have seen still
        work.
      </ConfirmButton>
    </>
  );
}
