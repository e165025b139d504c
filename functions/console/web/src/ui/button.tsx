import type { ComponentChildren } from "preact";
import { canChange } from "../api/session";

export interface ButtonProps {
  label: ComponentChildren;
  look?: "primary" | "quiet" | "wary";
  /** Why it would be refused now, if it would. */
  hindrance?: string | false;
  /** A reader can use it too. */
  isForAnyone?: boolean;
}

/** One that is hindered stays in the tab order, so that its reason can be found by keyboard too. */
export function Button({
  label,
  look,
  hindrance,
  isForAnyone,
  opens,
  onPress,
}: ButtonProps & { opens?: "dialog"; onPress: () => void }) {
  if (!canChange() && !isForAnyone) return null;
  return (
    <button
      type="button"
      class={look}
      aria-haspopup={opens}
      aria-disabled={Boolean(hindrance)}
      title={hindrance || undefined}
      onClick={hindrance ? undefined : onPress}
    >
      {label}
    </button>
  );
}
