import type { ComponentChildren } from "preact";
import { type Schemas, send } from "../api/client";
import { listBackups } from "../api/lists";
import type { Tone } from "../api/states";
import { pace, useResource } from "../api/use-resource";
import { megabytes, milliseconds, when } from "../text";
import { attempt } from "../ui/activity";
import { Button } from "../ui/button";
import { ConfirmButton } from "../ui/confirm";
import { DialogButton } from "../ui/dialog";
import { isBusy, meaningOf, Status } from "../ui/status";
import { Table } from "../ui/table";
import { type Origin, RestoreForm } from "./restore";

export type Backup = Schemas["BackupView"];

const isSettling = ({ status, verification }: Backup) => isBusy(verification?.status ?? status);

export const useBackups = (instance?: string) =>
  useResource(
    () => listBackups(instance),
    [instance],
    (all) => (instance ? pace(all.some(isSettling)) : all.some(isSettling) ? 2000 : 60_000),
  );

const isDamaged = ({ verification }: Backup) => /^failed$/i.test(verification?.status ?? "");

export const marksOf = (backups: Backup[]) => [
  ...new Set(
    backups
      .filter((backup) => backup.status === "COMPLETED" && !isDamaged(backup))
      .map(({ updated }) => milliseconds(updated)),
  ),
];

const CHECKED: Record<string, [string, Tone]> = {
  failed: ["Damaged", "bad"],
  passed: ["Verified", "good"],
  undecided: ["Could not be verified", "warning"],
};

function BackupStatus({ status, fail_reason, verification }: Backup) {
  if (status === "DELETING" || !verification || (status === "FAILED" && verification.status !== "FAILED"))
    return <Status of={meaningOf(status)} reason={fail_reason} />;
  return (
    <Status
      of={CHECKED[verification.status.toLowerCase()] ?? ["Verifying", "busy"]}
      reason={verification.reason}
    />
  );
}

interface Props {
  backups: Backup[];
  origin: (backup: Backup) => Origin;
  instanceCell?: (backup: Backup) => ComponentChildren;
  empty: ComponentChildren;
}

export function BackupTable({ backups, origin, instanceCell, empty }: Props) {
  return (
    <Table
      rows={backups}
      id={({ id }) => id}
      columns={{
        Name: ({ name, automatic }) => (
          <>
            <strong>{name}</strong> {automatic && <span class="tag">Automatic</span>}
          </>
        ),
        Status: (backup) => <BackupStatus {...backup} />,
        ...(instanceCell && { Instance: instanceCell }),
        Size: ({ size_bytes }) => megabytes(size_bytes / 2 ** 20),
        Started: ({ created }) => when(created),
      }}
      actions={(backup) => <Actions backup={backup} origin={origin(backup)} />}
      empty={empty}
    />
  );
}

function Actions({ backup, origin }: { backup: Backup; origin: Origin }) {
  const { id, name, status, automatic } = backup;
  return (
    <>
      {status === "COMPLETED" && (
        <DialogButton
          label="Restore"
          title={`Restore ${name}`}
          look="quiet"
          hindrance={isDamaged(backup) && "It is damaged."}
        >
          <RestoreForm origin={origin} point={id} />
        </DialogButton>
      )}
      {(status === "COMPLETED" || isDamaged(backup)) && (
        <Button
          label="Verify"
          look="quiet"
          hindrance={isSettling(backup) && "It is being verified."}
          onPress={() =>
            attempt(() => send("post", "/v1.0/{project}/backups/{backup}/verify", { backup: id }))
          }
        />
      )}
      {!(automatic && origin.living) && (
        <ConfirmButton
          label="Delete"
          title="Delete the backup"
          look="quiet"
          name={name}
          hindrance={status === "DELETING" && "It is being deleted."}
          action={() => send("delete", "/v1.0/{project}/backups/{backup}", { backup: id })}
        >
          Its files are removed from the bucket.
        </ConfirmButton>
      )}
    </>
  );
}
