import { at } from "./base";
import { ApiError, get, type Schemas } from "./client";
import type { Listed } from "./lists";

/** Only the RDS API shows nodes and backups, and only the Database API the rest. */
export interface Instance extends Listed {
  detail: Schemas["InstanceView"];
}

export interface InstanceProps {
  instance: Instance;
}

export async function loadInstance(id: string): Promise<Instance> {
  const [listed, shown] = await Promise.all([
    get("/v3/{project}/instances", { id }),
    get("/v1.0/{project}/instances/{instance}", { instance: id }),
  ]);
  const [instance] = listed.instances;
  if (!instance) throw new ApiError(`There is no instance '${id}'.`, 404);
  return { ...instance, detail: shown.instance };
}

/** Whether it speaks MySQL's protocol, as MariaDB does too. */
export const isMysql = (instance: Listed) => instance.datastore.type !== "PostgreSQL";

export const isServing = ({ detail }: Instance) =>
  ["HEALTHY", "VOLUME_FULL"].includes(detail.operating_status);

export const instancePage = (id: string, tab = "") => at(`/console/instances/${id}${tab && `/${tab}`}`);

type OfEngine = Pick<Listed, "datastore">;

export const isMariadb = ({ datastore }: OfEngine) => datastore.complete_version.includes("MariaDB");

/** An operator's alias is shown beside what really runs. */
export function engineName(instance: OfEngine) {
  const { type, version, complete_version } = instance.datastore;
  const product = isMariadb(instance) ? "MariaDB" : type;
  return `${complete_version}.`.startsWith(`${version}.`)
    ? `${product} ${version}`
    : `${product} ${complete_version.replace("-MariaDB", "")}, as ${type} ${version}`;
}

export const synchronousMode = (engine: string) => (engine === "PostgreSQL" ? "sync" : "semisync");
