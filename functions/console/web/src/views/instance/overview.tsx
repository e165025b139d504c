import { useState } from "preact/hooks";
import { at } from "../../api/base";
import { get } from "../../api/client";
import { type Instance, type InstanceProps, instancePage, isMariadb, isMysql } from "../../api/instance";
import { listDatabases, listUsers } from "../../api/lists";
import { knownPasswords } from "../../api/session";
import { useResource } from "../../api/use-resource";
import { WhileServing } from "../../parts/serving";
import { gigabytes, shellWord, when } from "../../text";
import { Copyable } from "../../ui/copy";
import { Field } from "../../ui/form";
import { Meter } from "../../ui/meter";
import { Card, Empty, Facts, Loaded, Notice } from "../../ui/page";

export function Overview({ instance }: InstanceProps) {
  const { detail, volume, unenforced_limits: unenforced } = instance;
  const days = instance.backup_strategy.keep_days;
  const used = detail.volume.used;
  const facts = {
    Size: `${gigabytes(Number(instance.mem))} memory, ${instance.cpu} vCPU`,
    Storage:
      used == null ? (
        gigabytes(volume.size)
      ) : (
        <Meter label="Storage" used={used} limit={volume.size} format={gigabytes} />
      ),
    Version: instance.datastore.complete_version,
    "Automatic backups": days ? `Kept for ${days} days` : "Off",
    Standby: instance.ha ? "Yes" : "None",
    "Public address": instance.public_ips.join(", ") || "None",
    Created: when(instance.created),
    Id: <code>{instance.id}</code>,
    ...(unenforced.length > 0 && {
      "Limits that its host does not enforce": [...new Set(unenforced)].join(", ").replaceAll("_", " "),
    }),
  };
  return (
    <>
      <Card
        title="Connect"
        actions={
          <a href={at("/ca.pem")} download>
            CA certificate
          </a>
        }
      >
        <WhileServing instance={instance}>
          <Connect instance={instance} />
        </WhileServing>
      </Card>
      <Card title="Details">
        <Facts of={facts} />
      </Card>
    </>
  );
}

async function loadChoices(instance: string) {
  const [users, databases, { rootEnabled }] = await Promise.all([
    listUsers(instance),
    listDatabases(instance),
    get("/v1.0/{project}/instances/{instance}/root", { instance }),
  ]);
  const logins = users.map(({ name, databases }) => ({ name, databases: databases.map(({ name }) => name) }));
  return rootEnabled ? [...logins, { name: "root", databases }] : logins;
}

function Connect({ instance }: InstanceProps) {
  const [chosenUser, chooseUser] = useState("");
  const [chosenDatabase, chooseDatabase] = useState("");
  return (
    <Loaded
      from={useResource(
        () => loadChoices(instance.id),
        [instance.id],
        () => null,
      )}
    >
      {(logins) => {
        const user = logins.find(({ name }) => name === chosenUser) ?? logins[0];
        if (!user) {
          return (
            <Empty title="Nobody can log in yet">
              <a href={instancePage(instance.id, "users")}>Add a user</a> to get a connection string.
            </Empty>
          );
        }
        const fallback = isMysql(instance) ? "" : "postgres";
        const database =
          user.databases.find((name) => name === chosenDatabase) ?? user.databases[0] ?? fallback;
        const password = knownPasswords.value[`${instance.id}/${user.name}`];
        const choices = user.databases.length ? user.databases : [fallback];
        return (
          <>
            <div class="fields">
              <Field
                name="user"
                label="User"
                options={logins.map(({ name }) => [name, name])}
                onChange={chooseUser}
              />
              <Field
                name="database"
                label="Database"
                options={choices.map((name) => [name, name || "None"])}
                onChange={chooseDatabase}
              />
            </div>
            <Copyable
              label="Connection string"
              text={connectionString(instance, user.name, database, password)}
              shown={connectionString(instance, user.name, database, password && "********")}
            />
            <Copyable label="Command" text={command(instance, user.name, database)} />
            {password && (
              <>
                <Copyable label="Password" text={password} shown="********" />
                <Notice tone="warning">
                  Copy the password now. It cannot be shown once you reload or leave.
                </Notice>
              </>
            )}
          </>
        );
      }}
    </Loaded>
  );
}

function connectionString(instance: Instance, user: string, database: string, password?: string) {
  const login = [user, ...(password ? [password] : [])].map(encodeURIComponent).join(":");
  const scheme = isMysql(instance) ? "mysql" : "postgresql";
  return `${scheme}://${login}@${instance.detail.hostname}:${instance.port}/${encodeURIComponent(database)}`;
}

/** Both ask for the password, which every user of a machine could read on a command line. */
function command(instance: Instance, user: string, database: string) {
  const flags = [
    `--host=${instance.detail.hostname}`,
    `--port=${instance.port}`,
    `--user=${user}`,
    "--password",
  ];
  const words = isMysql(instance)
    ? [isMariadb(instance) ? "mariadb" : "mysql", ...flags, ...(database ? [`--database=${database}`] : [])]
    : ["psql", connectionString(instance, user, database)];
  return words.map(shellWord).join(" ");
}
