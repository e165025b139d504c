import { send } from "../../api/client";
import { type InstanceProps, isMysql } from "../../api/instance";
import { listUsers } from "../../api/lists";
import { rememberPassword } from "../../api/session";
import { isServing, whyUnready } from "../../api/states";
import { useResource } from "../../api/use-resource";
import { WhileServing } from "../../parts/serving";
import { newPassword } from "../../text";
import { notify } from "../../ui/activity";
import { ConfirmButton } from "../../ui/confirm";
import { DialogButton } from "../../ui/dialog";
import { Field } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Card, Empty, Loaded } from "../../ui/page";
import { Table } from "../../ui/table";
import { Access, AccessFields, chosenLevel, levelOf, type User, useDatabases } from "./user-access";

const USER = "/v1.0/{project}/instances/{instance}/users/{user}";

export function Users({ instance }: InstanceProps) {
  const hindrance = !isServing(instance) && whyUnready(instance);
  const renewRoot = async () => {
    await send("post", "/v1.0/{project}/instances/{instance}/credentials", { instance: instance.id });
    notify("Root has a new password. Copy it from the overview");
  };
  const actions = !instance.replica_of && (
    <>
      <ConfirmButton label="Reset root's password" hindrance={hindrance} action={renewRoot}>
        The old one stops working. The service keeps the new one, and every member can copy it from the
        overview.
      </ConfirmButton>
      <DialogButton label="New user" look="primary" hindrance={hindrance}>
        <NewUser instance={instance} />
      </DialogButton>
    </>
  );
  return (
    <Card title="Users" about="Root can use every database, and is not listed." actions={actions}>
      <WhileServing instance={instance}>
        <List instance={instance} />
      </WhileServing>
    </Card>
  );
}

function List({ instance }: InstanceProps) {
  const databasesOf = (user: User) =>
    user.databases.map(({ name }) => (levelOf(user, name) === "read" ? `${name} (read only)` : name));
  return (
    <Loaded
      from={useResource(
        () => listUsers(instance.id),
        [instance.id],
        () => 15_000,
      )}
    >
      {(users) => (
        <Table
          rows={users}
          id={({ name, host }) => `${name}@${host}`}
          columns={{
            Name: ({ name }) => <strong>{name}</strong>,
            ...(isMysql(instance) && { From: ({ host }: User) => (host === "%" ? "Anywhere" : host) }),
            Databases: (user) => databasesOf(user).join(", ") || <span class="muted">None</span>,
          }}
          actions={(user) => !instance.replica_of && <Actions instance={instance.id} user={user} />}
          empty={
            <Empty title="No users yet">
              Give each application a user of its own, with only the databases that it needs.
            </Empty>
          }
        />
      )}
    </Loaded>
  );
}

function Actions({ instance, user }: { instance: string; user: User }) {
  const { name, host } = user;
  const path = { instance, user: `${name}@${host}` };
  const setPassword = async (value: Values) => {
    await send("put", USER, path, { user: { password: value("password") } });
    rememberPassword(instance, path.user, value("password"));
    notify(`${name} has a new password`);
  };
  return (
    <>
      <DialogButton label="Access" title={`What ${name} can use`} look="quiet">
        <Access instance={instance} user={user} />
      </DialogButton>
      <DialogButton label="Password" title={`Set the password of ${name}`} look="quiet">
        <Form submit="Set password" onSubmit={setPassword}>
          <PasswordField />
        </Form>
      </DialogButton>
      <ConfirmButton
        label="Delete"
        title="Delete the user"
        look="quiet"
        name={name}
        action={() => send("delete", USER, path)}
      >
        Its sessions end. The tables that it made stay.
      </ConfirmButton>
    </>
  );
}

function PasswordField() {
  const hint = "Until you reload, you can also copy it from the overview.";
  return <Field name="password" label="Password" hint={hint} blame={/password/} initial={newPassword()} />;
}

function NewUser({ instance }: InstanceProps) {
  const databases = useDatabases(instance.id);
  const create = async (value: Values, token: string) => {
    const withLevel = (level: string) =>
      databases.data?.filter((name) => chosenLevel(value, name) === level).map((name) => ({ name }));
    const login = { name: value("name"), password: value("password"), host: value("host") || "%" };
    const users = [{ ...login, databases: withLevel("write"), readonly_databases: withLevel("read") }];
    await send(
      "post",
      "/v1.0/{project}/instances/{instance}/users",
      { instance: instance.id, token },
      { users },
    );
    rememberPassword(instance.id, `${login.name}@${login.host}`, login.password);
  };
  return (
    <Form submit="Create user" onSubmit={create}>
      <Field name="name" label="Name" blame={/user/} />
      <PasswordField />
      {isMysql(instance) && (
        <Field
          name="host"
          label="From"
          hint="Anywhere, unless you give a pattern such as 10.0.%"
          blame={/host/}
          isOptional
        />
      )}
      <AccessFields databases={databases} initial={() => (databases.data?.length === 1 ? "write" : "none")} />
    </Form>
  );
}
