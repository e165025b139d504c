import { type ComponentChildren, createContext } from "preact";
import { useContext, useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Button, type ButtonProps } from "./button";

export const CloseDialog = createContext<(() => void) | null>(null);

export interface DialogProps extends ButtonProps {
  label: string;
  title?: string;
  isWide?: boolean;
  onOpen?: () => void;
  children: ComponentChildren;
}

/** A button, and the dialog that it opens. The content exists only while that is open. */
export function DialogButton({ title, isWide, onOpen, children, ...button }: DialogProps) {
  const [isOpen, setOpen] = useState(false);
  const dialog = useRef<HTMLDialogElement>(null);
  const heading = useId();
  useLayoutEffect(() => dialog.current?.showModal(), [isOpen]);
  const open = () => {
    onOpen?.();
    setOpen(true);
  };
  // What has been sent cannot be called back, so Escape must not seem to do that.
  const holdWhileSending = (event: Event) => {
    if (dialog.current?.querySelector("form[aria-busy=true]")) event.preventDefault();
  };
  return (
    <>
      <Button {...button} opens="dialog" onPress={open} />
      {isOpen && (
        <dialog
          ref={dialog}
          class={isWide ? "wide" : undefined}
          aria-labelledby={heading}
          onCancel={holdWhileSending}
          onClose={() => setOpen(false)}
        >
          <h2 id={heading}>{title ?? button.label}</h2>
          <CloseDialog.Provider value={() => dialog.current?.close()}>{children}</CloseDialog.Provider>
        </dialog>
      )}
    </>
  );
}

export function CloseButton() {
  const close = useContext(CloseDialog);
  return (
    <div class="actions">
      <Button label="Close" isForAnyone onPress={() => close?.()} />
    </div>
  );
}
