// The fields of an order for a server, whether it is empty, restored, a branch or a replica.

import { get, type Schemas } from "../api/client";
import { flavorName, listFlavors } from "../api/flavors";
import { useOnce } from "../api/use-resource";
import { duration } from "../text";
import { Field, type Option } from "../ui/field";
import type { Values } from "../ui/form";
import { Loaded } from "../ui/page";

export function NameField({ initial }: { initial?: string }) {
  return <Field name="name" label="Name" blame={/\bname/} initial={initial} autofocus />;
}

export function FlavorField({ initial, hint }: { initial?: string | null; hint?: string }) {
  return (
    <Loaded from={useOnce(listFlavors)}>
      {(flavors) => (
        <Field
          name="flavor"
          label="Size"
          hint={hint}
          blame={/flavor|memory/}
          initial={initial ?? undefined}
          options={flavors.map(({ str_id, ram, vcpus }) => [str_id, flavorName(ram, vcpus)])}
        />
      )}
    </Loaded>
  );
}

export function StorageField({ initial, hint }: { initial: number; hint: string }) {
  return (
    <Field
      name="size"
      label="Storage (GB)"
      type="number"
      hint={hint}
      blame={/size|volume|gigabytes|storage|\d GB/}
      initial={initial}
    />
  );
}

async function listZones() {
  const { availabilityZoneInfo } = await get("/volume/v3/{project}/os-availability-zone", {});
  return availabilityZoneInfo.map(({ zoneName }) => zoneName);
}

export function ZoneField({ except }: { except?: string }) {
  return (
    <Loaded from={useOnce(listZones)}>
      {(zones) => (
        <Field
          name="zone"
          label="Zone"
          blame={/zone/}
          isOptional
          options={[
            ["", "Any with room"],
            ...zones.filter((zone) => zone !== except).map((zone): Option => [zone, zone]),
          ]}
        />
      )}
    </Loaded>
  );
}

/** Folded away, since `flavor` and `gigabytes` will usually do. */
export function Sizing({ flavor, gigabytes }: { flavor?: string | null; gigabytes: number }) {
  return (
    <details>
      <summary>Size and zone</summary>
      <div class="fields">
        <FlavorField initial={flavor} />
        <StorageField initial={gigabytes} hint="It can grow later, and not shrink." />
        <ZoneField />
      </div>
    </details>
  );
}

export const ordered = (value: Values): Schemas["InstanceFields"] => ({
  name: value("name"),
  flavorRef: value("flavor"),
  volume: { gigabytes: value("size") },
  availability_zone: value("zone"),
});

const spans = (none: string, seconds: number[]): Option[] => [
  ["0", none],
  ...seconds.map((count): Option => [String(count), duration(count)]),
];

/** In seconds, or 0. So is the next. */
export function SleepField({ initial = 0, hint }: { initial?: number | null; hint?: string }) {
  const seconds = new Set([300, 600, 3600, 21_600, ...(initial ? [initial] : [])]);
  const options = spans(
    "Never",
    [...seconds].sort((a, b) => a - b),
  );
  return (
    <Field
      name="sleep"
      label="Sleep when idle for"
      hint={hint}
      blame={/sleep/}
      initial={initial ?? 0}
      options={options}
    />
  );
}

export function ExpiryField({ hint, onChange }: { hint: string; onChange?: (seconds: string) => void }) {
  const options = spans("Never", [3600, 86_400, 604_800, 2_592_000]);
  return (
    <Field
      name="expiry"
      label="Delete after"
      hint={hint}
      blame={/expire|ttl/}
      onChange={onChange}
      options={options}
    />
  );
}
