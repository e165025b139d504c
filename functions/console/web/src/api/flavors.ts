import { megabytes } from "../text";
import { get, type Schemas } from "./client";
import type { Summary } from "./instance";

export type Flavor = Schemas["FlavorView"];

let catalog: Flavor[] | undefined;

/** They never change. */
export async function listFlavors() {
  catalog ??= (await get("/v1.0/{project}/flavors", {})).flavors;
  return catalog;
}

export const flavorName = (memoryMb: number, vcpus: number | string) =>
  `${megabytes(memoryMb)} memory, ${vcpus} vCPU`;

export const flavorOf = (flavors: Flavor[], { flavor }: Summary) =>
  flavors.find(({ str_id }) => str_id === flavor.id);
