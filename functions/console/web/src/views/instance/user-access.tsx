// What a user may do in each database.

import { useState } from "preact/hooks";
import { type Schemas, send } from "../../api/client";
import { listDatabases } from "../../api/lists";
import { type Resource, useOnce } from "../../api/use-resource";
import { Field, type Option } from "../../ui/field";
import { Form, type Values } from "../../ui/form";
import { Empty, Loaded } from "../../ui/page";

export type User = Schemas["UserView"];

const LEVELS: Option[] = [
  ["none", "No access"],
  ["read", "Read"],
  ["write", "Read and write"],
];

export function levelOf({ databases, readonly_databases }: User, database: string) {
  const has = (list?: { name: string }[] | null) => list?.some(({ name }) => name === database);
  return has(readonly_databases) ? "read" : has(databases) ? "write" : "none";
}

export const useDatabases = (instance: string) => useOnce(() => listDatabases(instance), [instance]);

export const chosenLevel = (value: Values, database: string) => value(`database/${database}`);

export function AccessFields({
  databases,
  initial,
}: {
  databases: Resource<string[]>;
  initial: (database: string) => string;
}) {
  return (
    <Loaded from={databases}>
      {(names) =>
        names.length ? (
          <div class="fields">
            {names.map((name) => (
              <Field
                key={name}
                name={`database/${name}`}
                label={name}
                options={LEVELS}
                initial={initial(name)}
              />
            ))}
          </div>
        ) : (
          <Empty title="No databases yet" />
        )
      }
    </Loaded>
  );
}

export function Access({ instance, user }: { instance: string; user: User }) {
  const databases = useDatabases(instance);
  // Only what is changed here is sent, so that a colleague's change meanwhile stands.
  const [opened] = useState(user);
  const [touched] = useState(new Set<string>());
  const save = async (value: Values) => {
    for (const db_name of databases.data ?? []) {
      const wanted = chosenLevel(value, db_name);
      if (wanted === levelOf(opened, db_name) && !touched.has(db_name)) continue;
      touched.add(db_name);
      const body = { db_name, users: [{ name: `${user.name}@${user.host}`, readonly: wanted === "read" }] };
      await send(
        wanted === "none" ? "delete" : "post",
        "/v3/{project}/instances/{instance}/db_privilege",
        { instance },
        body,
      );
    }
  };
  return (
    <Form submit="Save" onSubmit={save}>
      <p>Taking access away ends the sessions that had it.</p>
      <AccessFields databases={databases} initial={(name) => levelOf(opened, name)} />
    </Form>
  );
}
