import { useEffect, useState } from "preact/hooks";
import { changes } from "./client";

export interface Resource<T> {
  data?: T;
  /** The last attempt's. `data` is then what an earlier one gave. */
  error?: unknown;
}

const USUAL_PAUSE_MS = 5000;

export const sleep = (milliseconds: number) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** A pause for a view that should follow a job closely. */
export function pace(isBusy: boolean) {
  return isBusy ? 700 : USUAL_PAUSE_MS;
}

/**
 * Keeps what `load` gives fresh while the tab is in view. `key` holds all that `load` depends on.
 * `pause` gives the milliseconds until the next load, or null if only a change calls for one.
 */
export function useResource<T>(
  load: () => Promise<T>,
  key: unknown[],
  pause: (data: T) => number | null = () => USUAL_PAUSE_MS,
): Resource<T> {
  const id = JSON.stringify(key);
  const [state, setState] = useState<Resource<T> & { id?: string }>({});

  useEffect(() => {
    const ended = new AbortController();
    let timer: number | undefined;
    const refresh = async () => {
      if (document.hidden) {
        return document.addEventListener("visibilitychange", refresh, { once: true, signal: ended.signal });
      }
      const outcome: Resource<T> = await load().then(
        (data) => ({ data }),
        (error) => ({ error }),
      );
      if (ended.signal.aborted) return;
      setState((before) => ({ id, data: before.id === id ? before.data : undefined, ...outcome }));
      const wait = outcome.data === undefined ? USUAL_PAUSE_MS : pause(outcome.data);
      if (wait !== null) timer = setTimeout(refresh, wait);
    };
    refresh();
    return () => {
      ended.abort();
      clearTimeout(timer);
    };
  }, [id, changes.value]);

  return state.id === id ? state : {};
}

/** For what only a change can alter. */
export const useOnce = <T>(load: () => Promise<T>, key: unknown[] = []) => useResource(load, key, () => null);
