/** Each view's path. The hub answers all of them with the one page, which then reads its address. */
export const PAGES = [
  "",
  "route",
  "services",
  "change",
  "progress",
  "history",
  "findings",
  "resource",
  "apply-sets",
] as const;

export type ConsolePage = (typeof PAGES)[number];

/** Where the OIDC provider sends a browser back to. */
export const SIGN_IN_PAGE = "sign-in";
