/** The hub words its advice for the command line. Where the console has a way of its own, this names that. */
const FOR_A_BROWSER: readonly (readonly [RegExp, string])[] = [
  [/^.*HOPWISE_TOKEN.*|^Get a new one\.$/, "Sign in again, with a token that is still valid."],
  [
    /If (that is meant|it is meant|they should go), add --allow-loss.*/,
    "If that is meant, preview it again and confirm the loss.",
  ],
  [/add --cascade to delete them with it/, "choose to delete what is below it too"],
  [/Check the name with `hopwise get`.*/, "Somebody may have deleted it already: see History."],
  [/`hopwise audit log`/, "History"],
  [/(See them|Find the commit) with: hopwise audit .*/, "History lists the commits."],
  [/See where things stand with: hopwise rollout status/, "This page shows where things stand now."],
  [/use: hopwise rollback REVISION/, "roll back in History."],
  [/with: hopwise rollback (\d+)/, "by rolling back to revision $1 in History."],
  [/See them with: hopwise get \w+/, "Check the name, or look for it in History."],
  [/ See your own( roles)? with: hopwise whoami/, ""],
];

export function adviceForBrowser(fix: string): string {
  return FOR_A_BROWSER.reduce((text, [pattern, words]) => text.replace(pattern, words), fix);
}
