// Instances as a tree, with branches and replicas below their sources.

import type { ComponentChildren } from "preact";
import { engineName } from "../api/engines";
import { type Flavor, flavorOf, listFlavors } from "../api/flavors";
import { instancePage, type Summary } from "../api/instance";
import { listInstances } from "../api/lists";
import { isChanging, STANDBY_STATES, stateOf } from "../api/states";
import { pace, useResource } from "../api/use-resource";
import { gigabytes, megabytes, when } from "../text";
import { Icon } from "../ui/icon";
import { Status } from "../ui/status";
import { Table } from "../ui/table";

interface Row extends Summary {
  depth: number;
}

async function load() {
  const [instances, flavors] = await Promise.all([listInstances(), listFlavors()]);
  return { instances, flavors };
}

/** A long list costs more to read, so it is read less often. */
export const useInstances = () =>
  useResource(load, [], ({ instances }) => Math.max(pace(instances.some(isChanging)), instances.length * 10));

const sourceOf = (instance: Summary) => (instance.replica_of ?? instance.branch_of)?.id;

/** All that descend from `root`, or else all. One whose source is not among them is at the top. */
export function treeOf(instances: Summary[], root?: string): Row[] {
  const ids = new Set(instances.map(({ id }) => id));
  const sorted = instances.toSorted((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
  const placed = new Set(root ? [root] : []);
  const grow = (instance: Summary, depth: number): Row[] => {
    if (placed.has(instance.id)) return [];
    placed.add(instance.id);
    const children = sorted.filter((other) => sourceOf(other) === instance.id);
    return [{ ...instance, depth }, ...children.flatMap((child) => grow(child, depth + 1))];
  };
  const tops = sorted.filter((each) => (root ? sourceOf(each) === root : !ids.has(sourceOf(each) ?? "")));
  // A promotion can make an instance the replica of its own branch, and then neither is at the top.
  return [...tops, ...(root ? [] : sorted)].flatMap((instance) => grow(instance, 0));
}

function Name({ id, name, depth, replica_of, branch_of, expires }: Row) {
  return (
    <div class="tree" style={{ "--depth": depth }}>
      {depth > 0 && <Icon name="branch" />}
      <div>
        <a href={instancePage(id)}>{name}</a>{" "}
        {(replica_of ?? branch_of) && <span class="tag">{replica_of ? "Read replica" : "Branch"}</span>}
        {expires && <small class="muted">Expires {when(expires)}</small>}
      </div>
    </div>
  );
}

function Health(instance: Summary) {
  const { standby_state: standby, state, fault } = instance;
  const isStandbyKnown = standby && standby !== "unknown" && state !== "stopped";
  return (
    <>
      <Status of={stateOf(instance)} />
      {isStandbyKnown && (
        <small class={standby === "ready" ? "muted" : "waiting"}>
          Standby {STANDBY_STATES[standby][0].toLowerCase()}
        </small>
      )}
      {fault && state !== "failed" && <small class="waiting">Its last change failed</small>}
    </>
  );
}

interface Props {
  rows: Row[];
  flavors: Flavor[];
  actions?: (instance: Summary) => ComponentChildren;
  empty: ComponentChildren;
}

export function InstanceTable({ flavors, ...table }: Props) {
  return (
    <Table<Row>
      {...table}
      id={({ id }) => id}
      columns={{
        Name: (row) => <Name {...row} />,
        Status: (row) => <Health {...row} />,
        Engine: engineName,
        Memory: (row) => megabytes(flavorOf(flavors, row)?.ram ?? 0),
        Storage: ({ volume }) => gigabytes(volume.size),
        Zone: ({ availability_zone }) => availability_zone ?? "–",
      }}
    />
  );
}
