import { at } from "./base";
import { ApiError, get, type Schemas, send } from "./client";
import { learnNames } from "./wording";

export type Summary = Schemas["InstanceView"];

export interface Instance extends Summary {
  /** Only the RDS API shows nodes and the backup policy. */
  rds: Schemas["RdsInstances"]["instances"][number];
}

export interface InstanceProps {
  instance: Instance;
}

export async function loadInstance(id: string): Promise<Instance> {
  const [listed, shown] = await Promise.all([
    get("/v3/{project}/instances", { id }),
    get("/v1.0/{project}/instances/{instance}", { instance: id }),
  ]);
  const [rds] = learnNames(listed.instances);
  if (!rds) throw new ApiError(`There is no instance '${id}'.`, 404);
  return { ...shown.instance, rds };
}

/** Returns its page. */
export async function createInstance(token: string, fields: Schemas["InstanceFields"]) {
  const body = { instance: { unique_name: true, ...fields } };
  return instancePage((await send("post", "/v1.0/{project}/instances", { token }, body)).instance.id);
}

export const update = ({ id }: Summary, fields: Schemas["InstanceFields"]) =>
  send("put", "/v1.0/{project}/instances/{instance}", { instance: id }, { instance: fields });

export const act = ({ id }: Summary, action: Schemas["ActionRequest"]) =>
  send("post", "/v1.0/{project}/instances/{instance}/action", { instance: id }, action);

export const instancePage = (id: string, tab = "") => at(`/console/instances/${id}${tab && `/${tab}`}`);

/** Whether it speaks MySQL's protocol, as MariaDB does too. */
export const isMysql = ({ datastore }: Summary) => datastore.type !== "postgresql";
