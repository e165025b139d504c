// Forms leave the checking to the API, and put its message beside the field that it is about.

import { type ComponentChildren, createContext, isValidElement, type VNode } from "preact";
import { useContext, useRef, useState } from "preact/hooks";
import { messageOf } from "../api/client";
import { sleep } from "../api/use-resource";
import { randomText } from "../text";
import { complain } from "./activity";
import { CloseButton, CloseDialog } from "./dialog";
import { Notice } from "./page";

export type Values = (field: string) => string;

interface Refusal {
  control?: string;
  message: string;
}

export const Refused = createContext<Refusal | null>(null);

/** A control's name hides the form's own property of that name, and users choose some. */
export const controlName = (field: string) => `field:${field}`;

interface FormProps {
  submit: string;
  isDangerous?: boolean;
  /** `token` stays the same until this succeeds. An element that it returns takes the form's place. */
  onSubmit: (value: Values, token: string) => Promise<unknown>;
  children?: ComponentChildren;
}

/** The APIs name no field in their faults, so each field has a pattern for the messages that concern it. */
function blame(form: HTMLFormElement, error: unknown) {
  const ownWords = String(error instanceof Error ? error.message : error).replace(/"[^"]*"/g, "");
  const suspects = [...form.querySelectorAll<HTMLInputElement>("[data-blame]")];
  return suspects.find(({ dataset }) => new RegExp(dataset.blame ?? "", "i").test(ownWords));
}

/** Waits for fields that are still loading, which may be folded away. Each request has its own time limit. */
async function isWhole(form: HTMLFormElement) {
  while (form.isConnected && form.querySelector(".loading")) await sleep(50);
  const failed = form.querySelector(".unloaded");
  failed?.closest("details")?.setAttribute("open", "");
  return form.isConnected && !failed;
}

export function Form({ submit, isDangerous, onSubmit, children }: FormProps) {
  const [refusal, setRefusal] = useState<Refusal | null>(null);
  const [result, setResult] = useState<VNode>();
  const [isBusy, setBusy] = useState(false);
  const [token, setToken] = useState(randomText);
  const close = useContext(CloseDialog);
  const element = useRef<HTMLFormElement>(null);

  const refuse = (form: HTMLFormElement, error: unknown) => {
    // A browser may let a repeated Escape close any dialog.
    if (!form.isConnected) return complain(error);
    const culprit = blame(form, error);
    culprit?.closest("details")?.setAttribute("open", "");
    setRefusal({ control: culprit?.name, message: messageOf(error) });
    culprit?.focus();
  };
  const handle = async (event: Event) => {
    event.preventDefault();
    const form = element.current;
    if (isBusy || !form) return;
    setBusy(true);
    setRefusal(null);
    try {
      if (!(await isWhole(form))) return;
      const data = new FormData(form);
      const outcome = await onSubmit((field) => String(data.get(controlName(field)) ?? ""), token);
      setToken(randomText());
      if (isValidElement(outcome)) setResult(outcome);
      else close?.();
    } catch (error) {
      refuse(form, error);
    } finally {
      setBusy(false);
    }
  };

  if (result) {
    return (
      <div class="stack">
        {result}
        <CloseButton />
      </div>
    );
  }
  return (
    <form ref={element} aria-busy={isBusy} onSubmit={handle} onInput={() => setRefusal(null)}>
      <Refused.Provider value={refusal}>{children}</Refused.Provider>
      {refusal && !refusal.control && <Notice tone="bad">{refusal.message}</Notice>}
      <div class="actions">
        {close && (
          <button type="button" disabled={isBusy} onClick={close}>
            Cancel
          </button>
        )}
        <button type="submit" class={isDangerous ? "danger" : "primary"} aria-disabled={isBusy}>
          {submit}
        </button>
      </div>
    </form>
  );
}
