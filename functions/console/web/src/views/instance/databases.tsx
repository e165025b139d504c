import { send } from "../../api/client";
import { type InstanceProps, isMysql } from "../../api/instance";
import { listDatabases, listUsers } from "../../api/lists";
import { isServing, whyGuarded, whyUnready } from "../../api/states";
import { useResource } from "../../api/use-resource";
import { WhileServing } from "../../parts/serving";
import { ConfirmButton } from "../../ui/confirm";
import { DialogButton } from "../../ui/dialog";
import { Field } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Card, Empty, Loaded } from "../../ui/page";
import { Table } from "../../ui/table";
import { Extensions } from "./extensions";

export function Databases({ instance }: InstanceProps) {
  const create = (value: Values, token: string) => {
    const character_set = isMysql(instance) ? "utf8mb4" : undefined;
    const databases = [{ name: value("name"), character_set }];
    return send(
      "post",
      "/v1.0/{project}/instances/{instance}/databases",
      { instance: instance.id, token },
      { databases },
    );
  };
  const actions = !instance.replica_of && (
    <DialogButton
      label="New database"
      look="primary"
      hindrance={!isServing(instance) && whyUnready(instance)}
    >
      <Form submit="Create database" onSubmit={create}>
        <Field name="name" label="Name" blame={/database/} />
      </Form>
    </DialogButton>
  );
  return (
    <Card title="Databases" actions={actions}>
      <WhileServing instance={instance}>
        <List instance={instance} />
      </WhileServing>
    </Card>
  );
}

async function load(instance: string) {
  const [names, users] = await Promise.all([listDatabases(instance), listUsers(instance)]);
  const usersOf = (name: string) =>
    users.filter(({ databases }) => databases.some((database) => database.name === name));
  return names.map((name) => ({ name, users: usersOf(name).map((user) => user.name) }));
}

function List({ instance: shown }: InstanceProps) {
  const [instance, isReplica] = [shown.id, Boolean(shown.replica_of)];
  // Unlike the older version, this one answers when the database is gone.
  const drop = (database: string) =>
    send("delete", "/v1/instances/{instance}/databases/{database}", { instance, database });
  return (
    <Loaded
      from={useResource(
        () => load(instance),
        [instance],
        () => 15_000,
      )}
    >
      {(rows) => (
        <Table
          rows={rows}
          id={({ name }) => name}
          columns={{
            Name: ({ name }) => <strong>{name}</strong>,
            Users: ({ users }) => users.join(", ") || <span class="muted">None</span>,
          }}
          actions={({ name }) => (
            <>
              {!isMysql(shown) && (
                <DialogButton
                  label="Extensions"
                  title={`Extensions of ${name}`}
                  look="quiet"
                  isWide
                  isForAnyone
                >
                  <Extensions instance={instance} database={name} isReadOnly={isReplica} />
                </DialogButton>
              )}
              {!isReplica && (
                <ConfirmButton
                  label="Delete"
                  title="Delete the database"
                  look="quiet"
                  name={name}
                  hindrance={whyGuarded(shown)}
                  action={() => drop(name)}
                >
                  Its tables and its grants go with it.
                </ConfirmButton>
              )}
            </>
          )}
          empty={<Empty title="No databases yet">Create one here, and then give a user access to it.</Empty>}
        />
      )}
    </Loaded>
  );
}
