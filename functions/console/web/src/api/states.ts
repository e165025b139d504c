// What an instance's state means to a user, and what it rules out.

import type { Summary } from "./instance";

export type Tone = "good" | "busy" | "idle" | "warning" | "bad";

const STATES: Record<Summary["state"], [label: string, Tone]> = {
  active: ["Active", "good"],
  adding_standby: ["Adding a standby", "busy"],
  asleep: ["Asleep", "idle"],
  backing_up: ["Backing up", "busy"],
  configuring: ["Changing settings", "busy"],
  creating: ["Building", "busy"],
  deleting: ["Deleting", "busy"],
  detaching: ["Detaching", "busy"],
  down: ["Down", "bad"],
  failed: ["Failed", "bad"],
  failing_over: ["Failing over", "busy"],
  moving: ["Moving", "busy"],
  moving_standby: ["Moving its standby", "busy"],
  not_answering: ["Not answering", "bad"],
  not_reporting: ["Not reporting", "warning"],
  resizing: ["Resizing", "busy"],
  restarting: ["Restarting", "busy"],
  restoring: ["Restoring", "busy"],
  starting: ["Starting", "busy"],
  stopped: ["Stopped", "idle"],
  stopping: ["Stopping", "busy"],
  storage_full: ["Storage full", "bad"],
  switching_over: ["Switching over", "busy"],
  upgrading: ["Upgrading", "busy"],
};

export const STANDBY_STATES: Record<NonNullable<Summary["standby_state"]>, [label: string, Tone]> = {
  behind: ["Far behind", "warning"],
  building: ["Catching up", "busy"],
  down: ["Down", "bad"],
  ready: ["Ready", "good"],
  unknown: ["Unknown", "idle"],
};

export const stateOf = ({ state }: Summary) => STATES[state];

export const isChanging = (instance: Summary) => stateOf(instance)[1] === "busy";

export const isServing = ({ state }: Summary) =>
  ["active", "backing_up", "configuring", "storage_full"].includes(state);

const because = (instance: Summary) => `Not while its status is “${stateOf(instance)[0]}”.`;

/** Why no job can start on it now, if none can. */
export const whyBusy = (instance: Summary) => (isChanging(instance) ? because(instance) : undefined);

/** The same for a job that needs its host. */
export const whyUnchangeable = (instance: Summary) =>
  ["not_reporting", "failed"].includes(instance.state) ? because(instance) : whyBusy(instance);

/** The same for one that it must not be stopped for. */
export const whyNotRunning = (instance: Summary) =>
  instance.state === "stopped" ? because(instance) : whyUnchangeable(instance);

/** The same for a job that needs its server to be healthy. */
export const whyUnready = (instance: Summary) =>
  ["active", "asleep", "storage_full"].includes(instance.state) ? undefined : because(instance);

export const whyGuarded = (instance: Summary) =>
  instance.deletion_protection && instance.protect_contents ? "Its contents are protected." : undefined;
