import { useEffect, useRef, type RefObject } from "react";
import { useAddress } from "./address.tsx";

function placeOf(href: string): string {
  const url = new URL(href);
  url.searchParams.sort();
  return url.href;
}

/** A link that was followed may be gone, and the keyboard with it. It then goes to the link that leads back, or to the open panel. */
export function useKeptFocus(main: RefObject<HTMLElement | null>): void {
  const address = useAddress();
  const last = useRef<string>(undefined);
  useEffect(() => {
    const [was, within] = [last.current, main.current];
    last.current = placeOf(location.href);
    if (was === undefined || !within || document.activeElement !== document.body) return;
    const isSamePage = new URL(was).pathname === location.pathname;
    const panel = within.querySelector("aside");
    const links = isSamePage ? [...(panel ?? within).querySelectorAll("a")] : [];
    const back = links.find(({ href }) => placeOf(href) === was);
    (back ?? panel ?? within).focus({ preventScroll: !back });
  }, [address, main]);
}
