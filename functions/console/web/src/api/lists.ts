// Whole lists, which the APIs give a page at a time.

import { get } from "./client";
import { learnNames } from "./wording";

type Links = { href: string }[] | null | undefined;

const MOST_PAGES = 200;
const LARGEST_PAGE = 500;

export const markerIn = (links: Links) =>
  (links?.[0] && new URL(links[0].href).searchParams.get("marker")) ?? undefined;

/** `page` gives its items, and where the next page begins if there is one. */
async function collect<T, Cursor>(
  page: (cursor?: Cursor) => Promise<[T[], Cursor | undefined]>,
): Promise<T[]> {
  const all: T[] = [];
  let cursor: Cursor | undefined;
  for (let count = 0; count < MOST_PAGES; count++) {
    const [items, next] = await page(cursor);
    all.push(...items);
    if (next === undefined) return all;
    cursor = next;
  }
  throw new Error(`The list has more than ${all.length} entries, which is too many to show.`);
}

function byMarker<T>(page: (marker?: string) => Promise<[T[], Links]>) {
  return collect<T, string>(async (marker) => {
    const [items, links] = await page(marker);
    return [items, markerIn(links)];
  });
}

function byOffset<T>(page: (offset: number) => Promise<[T[], total: number]>) {
  return collect<T, number>(async (offset = 0) => {
    const [items, total] = await page(offset);
    return [items, items.length && offset + items.length < total ? offset + items.length : undefined];
  });
}

export const listInstances = () =>
  byMarker(async (marker) => {
    const page = await get("/v1.0/{project}/instances", { marker, limit: LARGEST_PAGE });
    return [learnNames(page.instances), page.links];
  });

export const listEveryInstance = () =>
  byMarker(async (marker) => {
    const page = await get("/v1.0/{project}/mgmt/instances", { marker, limit: LARGEST_PAGE });
    return [learnNames(page.instances), page.links];
  });

export const listDeleted = () =>
  byMarker(async (marker) => {
    const page = await get("/v1.0/{project}/recycle-bin", { marker, limit: LARGEST_PAGE });
    return [learnNames(page.instances), page.instances_links];
  });

/** The newest first. */
export async function listBackups(instance_id?: string) {
  const all = await byMarker(async (marker) => {
    const page = await get("/v1.0/{project}/backups", { instance_id, marker });
    return [learnNames(page.backups), page.links];
  });
  return all.sort((a, b) => b.created.localeCompare(a.created));
}

export const listDatabases = (instance: string) =>
  byMarker(async (marker) => {
    const page = await get("/v1.0/{project}/instances/{instance}/databases", {
      instance,
      marker,
      limit: LARGEST_PAGE,
    });
    return [page.databases.map(({ name }) => name), page.links];
  });

/** Without root, which has routes of its own. */
export const listUsers = (instance: string) =>
  byMarker(async (marker) => {
    const page = await get("/v1.0/{project}/instances/{instance}/users", {
      instance,
      marker,
      limit: LARGEST_PAGE,
    });
    return [page.users.filter(({ name }) => name !== "root"), page.links];
  });

export const listExtensions = (instance: string, database_name: string) =>
  byOffset(async (offset) => {
    const page = await get("/v3/{project}/instances/{instance}/extensions", {
      instance,
      database_name,
      offset,
    });
    return [page.extensions, page.total_count];
  });

export const listVolumes = (all_tenants?: boolean) =>
  byMarker(async (marker) => {
    const page = await get("/volume/v3/{project}/volumes", { marker, all_tenants });
    return [learnNames(page.volumes), page.volumes_links];
  });

export const listSnapshots = () =>
  byMarker(async (marker) => {
    const page = await get("/volume/v3/{project}/snapshots", { marker });
    return [learnNames(page.snapshots), page.snapshots_links];
  });
