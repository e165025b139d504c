// What only an operator sees.

import { get, type Schemas } from "./client";
import { learnNames } from "./wording";

export type Host = Schemas["HostView"] & { name: string };

/** A host has no name of its own. */
export async function listHosts(): Promise<Host[]> {
  const { hosts } = await get("/v1.0/{project}/mgmt/hosts", {});
  const named = hosts.map((host) => ({ ...host, name: `${host.availability_zone} ${host.endpoint}` }));
  return learnNames(named).sort((a, b) => a.name.localeCompare(b.name));
}

export const listProjects = async () => learnNames((await get("/identity/v3/projects", {})).projects);
