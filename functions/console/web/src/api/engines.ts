import { get } from "./client";
import type { Summary } from "./instance";

export interface Engine {
  type: string;
  version: string;
  label: string;
}

/** The datastore `mysql` also has MariaDB's versions, which begin at 10. */
export function productOf(type: string, build: string) {
  if (type === "postgresql") return "PostgreSQL";
  return Number.parseInt(build, 10) >= 10 ? "MariaDB" : "MySQL";
}

export function seriesName(type: string, build: string) {
  const series = build.split(".").slice(0, type === "postgresql" ? 1 : 2);
  return `${productOf(type, build)} ${series.join(".")}`;
}

/** What really runs, whatever alias it was ordered under. */
export const engineName = ({ datastore }: Summary) => seriesName(datastore.type, datastore.version_number);

/** Each under its own name. The first is the default version of PostgreSQL, if a host has that. */
export async function listEngines(): Promise<Engine[]> {
  const { datastores } = await get("/v1.0/{project}/datastores", {});
  return datastores
    .toSorted((a, b) => b.name.localeCompare(a.name))
    .flatMap(({ name: type, versions, default_version }) =>
      versions
        .toSorted((a, b) => Number(b.id === default_version) - Number(a.id === default_version))
        .map(({ name: version, version: build }) => ({ type, version, label: seriesName(type, build) }))
        .filter(({ version, label }) => label.toLowerCase() === `${type} ${version}`),
    );
}
