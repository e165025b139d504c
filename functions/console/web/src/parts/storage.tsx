// What volumes and snapshots have in common.

import { type Schemas, send } from "../api/client";
import { gigabytes, when } from "../text";
import { Field } from "../ui/field";
import { Form, type Values } from "../ui/form";
import { isBusy, meaningOf, Status } from "../ui/status";

type Item = Schemas["Common"] & { host_silent?: boolean | null };

export const nameOf = (item: Item) => ("name" in item && item.name) || item.id;

const SILENT = "Its host has stopped reporting.";

export const isSettling = ({ status }: Item) => isBusy(status) && !/taching$/.test(status);

/** Why it cannot be copied or changed now, if it cannot. */
export function whyUnusable(item: Item) {
  if (item.host_silent) return SILENT;
  return (
    (isSettling(item) || /^error(_deleting)?$/.test(item.status)) &&
    `Not while its status is “${meaningOf(item.status)[0]}”.`
  );
}

export const COLUMNS = {
  Name: (item: Item) => <strong>{nameOf(item)}</strong>,
  Status: (item: Item) => (
    <Status
      of={meaningOf(item.host_silent && !item.fault ? "silent" : item.status)}
      reason={item.fault ?? (item.host_silent ? SILENT : null)}
    />
  ),
  Size: (item: Item) => gigabytes(item.size),
  Created: (item: Item) => when(item.created_at),
};

export function SizeField({ initial }: { initial: number }) {
  return (
    <Field name="size" label="Size (GB)" type="number" blame={/size|gigabytes|quota/} initial={initial} />
  );
}

export function VolumeForm({ snapshot }: { snapshot?: Item }) {
  const create = (value: Values, token: string) => {
    const volume = { name: value("name"), size: value("size"), snapshot_id: snapshot?.id };
    return send("post", "/volume/v3/{project}/volumes", { token }, { volume });
  };
  return (
    <Form submit="Create volume" onSubmit={create}>
      <Field name="name" label="Name" blame={/name/} />
      <SizeField initial={snapshot?.size ?? 10} />
    </Form>
  );
}
