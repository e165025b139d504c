import { useRef, useState } from "preact/hooks";
import { get } from "../../api/client";
import { productOf } from "../../api/engines";
import { type Instance, type InstanceProps, instancePage, isMysql } from "../../api/instance";
import { listDatabases, listUsers } from "../../api/lists";
import { canChange, knownPasswords } from "../../api/session";
import { isServing } from "../../api/states";
import { useOnce } from "../../api/use-resource";
import { NoServer } from "../../parts/serving";
import { shellWord } from "../../text";
import { Copyable } from "../../ui/copy";
import { Field } from "../../ui/field";
import { Empty, Loaded, Notice } from "../../ui/page";

const MASK = "********";

interface Login {
  name: string;
  /** Two of MySQL's users can have one name. */
  host: string;
  databases: string[];
}

const keyOf = ({ name, host }: Login) => `${name}@${host}`;

const rootOf = ({ first_database }: Instance): Login => ({
  name: "root",
  host: "%",
  databases: first_database ? [first_database] : [],
});

async function loadLogins(shown: Instance): Promise<Login[]> {
  const { id: instance, first_database } = shown;
  const [users, databases, { rootEnabled }] = await Promise.all([
    listUsers(instance),
    listDatabases(instance),
    get("/v1.0/{project}/instances/{instance}/root", { instance }),
  ]);
  const logins = users.map((user) => ({ ...user, databases: user.databases.map(({ name }) => name) }));
  const firstFirst = databases.toSorted(
    (a, b) => Number(b === first_database) - Number(a === first_database),
  );
  return rootEnabled ? [{ ...rootOf(shown), databases: firstFirst }, ...logins] : logins;
}

export function Connect({ instance }: InstanceProps) {
  const canAsk = isServing(instance);
  // The last list stays while the server cannot be asked, so that the chosen user does.
  const last = useRef<Login[]>(undefined);
  const logins = useOnce(async () => {
    if (canAsk) last.current = await loadLogins(instance);
    return last.current ?? [rootOf(instance)];
  }, [instance.id, canAsk]);
  const [user, setUser] = useState("");
  const [database, setDatabase] = useState("");
  if (["creating", "failed", "deleting"].includes(instance.state)) return <NoServer instance={instance} />;
  // A server that cannot be asked may well be serving, so root is offered all the same.
  const orRoot = {
    ...logins,
    data: logins.data ?? last.current ?? (logins.error ? [rootOf(instance)] : undefined),
  };
  return (
    <Loaded from={orRoot}>
      {(all) => {
        const login = all.find((each) => keyOf(each) === user) ?? all[0];
        if (!login) {
          return (
            <Empty title="Nobody can log in yet">
              It needs a <a href={instancePage(instance.id, "users")}>user</a>.
            </Empty>
          );
        }
        const choices = login.databases.length ? login.databases : [isMysql(instance) ? "" : "postgres"];
        return (
          <>
            <div class="fields">
              <Field
                name="user"
                label="User"
                initial={user}
                options={all.map((each) => [
                  keyOf(each),
                  each.host === "%" ? each.name : `${each.name}, from ${each.host}`,
                ])}
                onChange={setUser}
              />
              <Field
                name="database"
                label="Database"
                initial={database}
                options={choices.map((name) => [name, name || "None"])}
                onChange={setDatabase}
              />
            </div>
            <Strings
              key={keyOf(login)}
              instance={instance}
              login={login}
              database={choices.find((name) => name === database) ?? choices[0] ?? ""}
            />
          </>
        );
      }}
    </Loaded>
  );
}

function Strings({ instance, login, database }: InstanceProps & { login: Login; database: string }) {
  const known = knownPasswords.value[`${instance.id}/${keyOf(login)}`];
  const isKept = login.name === "root" && instance.managed_root_password && canChange();
  const password = async () =>
    known ??
    (await get("/v1.0/{project}/instances/{instance}/credentials", { instance: instance.id })).credentials
      .password;
  const url = (secret?: string) => connectionString(instance, login.name, database, secret);
  return (
    <>
      {known || isKept ? (
        <>
          <Copyable label="Connection string" text={async () => url(await password())} masked={url(MASK)} />
          <Copyable label="Password" text={password} masked={MASK} />
        </>
      ) : (
        <Copyable label="Connection string" text={url()} />
      )}
      <Copyable label="Command" text={command(instance, login.name, database)} />
      {known && (
        <Notice tone="warning">Copy the password now. It cannot be shown once you reload or leave.</Notice>
      )}
    </>
  );
}

function connectionString(instance: Instance, user: string, database: string, password?: string) {
  const login = [user, ...(password ? [password] : [])].map(encodeURIComponent).join(":");
  const [scheme, tls] = isMysql(instance)
    ? ["mysql", "ssl-mode=REQUIRED"]
    : ["postgresql", "sslmode=require"];
  return `${scheme}://${login}@${instance.hostname}:${instance.port}/${encodeURIComponent(database)}?${tls}`;
}

/** Both ask for the password, which every user of a machine could read on a command line. */
function command(instance: Instance, user: string, database: string) {
  const { hostname, port, datastore } = instance;
  const flags = [`--host=${hostname}`, `--port=${port}`, `--user=${user}`, "--password"];
  const words = isMysql(instance)
    ? [
        productOf(datastore.type, datastore.version_number).toLowerCase(),
        ...flags,
        ...(database ? [`--database=${database}`] : []),
      ]
    : ["psql", connectionString(instance, user, database)];
  return words.map(shellWord).join(" ");
}
