import { useState } from "preact/hooks";
import { useLocation } from "preact-iso";
import { get } from "../api/client";
import { engineName, instancePage, synchronousMode } from "../api/instance";
import { rememberPassword } from "../api/session";
import { useResource } from "../api/use-resource";
import { NameField, OrderFields, order } from "../parts/order";
import { newPassword } from "../text";
import { Check, Field, Form, type Values } from "../ui/form";
import { Empty, Loaded, Page } from "../ui/page";

interface Engine {
  type: string;
  version: string;
  label: string;
}

async function loadEngines(): Promise<Engine[]> {
  const { datastores } = await get("/v1.0/{project}/datastores", {});
  // The datastore `mysql` lists MariaDB's versions too.
  const listing = datastores.filter(({ name }) => name !== "mariadb");
  return listing.flatMap(({ name, versions }) =>
    versions.map(({ name: version, version: running }) => {
      const type = name === "mysql" ? "MySQL" : "PostgreSQL";
      const label = engineName({ datastore: { type, version, complete_version: running } });
      return { type, version, label };
    }),
  );
}

export function NewInstance() {
  return (
    <Page title="New instance" about="Only the name needs choosing. Root gets a generated password.">
      <div class="card narrow">
        <Loaded from={useResource(loadEngines, [], () => null)}>
          {(engines) => <Order engines={engines} />}
        </Loaded>
      </div>
    </Page>
  );
}

function Order({ engines }: { engines: Engine[] }) {
  const { route } = useLocation();
  const [chosen, choose] = useState("");
  const [hasStandby, setStandby] = useState(false);
  const engine = engines.find(({ label }) => label === chosen) ?? engines[0];
  if (!engine) return <Empty title="No host has an engine">An admin must add a host first.</Empty>;

  const { type, version } = engine;
  const create = async (value: Values) => {
    const password = newPassword();
    const id = await order(value, {
      datastore: { type, version },
      password,
      vpc_id: "default",
      subnet_id: "default",
      security_group_id: "default",
      backup_strategy: { start_time: "02:00-03:00", keep_days: value("backups") ? 7 : 0 },
      ha: hasStandby ? { mode: "Ha", replication_mode: synchronousMode(type) } : undefined,
    });
    rememberPassword(id, "root", password);
    route(instancePage(id));
  };
  return (
    <Form submit="Create instance" onSubmit={create}>
      <NameField />
      <Field
        name="engine"
        label="Engine"
        options={engines.map(({ label }) => [label, label])}
        onChange={choose}
      />
      <OrderFields engine={type} version={version} mode={hasStandby ? "ha" : "single"} />
      <Check
        name="backups"
        label="Automatic backups"
        hint="Restore to any second of the last 7 days."
        initial
      />
      <Check
        name="standby"
        label="High availability"
        hint="A standby in another zone gets each commit, and takes over if the primary is lost."
        onChange={setStandby}
      />
    </Form>
  );
}
