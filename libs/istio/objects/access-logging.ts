/** One item of a Telemetry's `accessLogging`. */
export interface AccessLogging {
  readonly providers?: readonly { readonly name: string }[];
  readonly disabled?: boolean;
  readonly match?: { readonly mode?: string };
}

/** The providers to which a caller's proxy logs under a Telemetry, given those that it would without it. */
export function callersLogProviders(items: readonly AccessLogging[], inherited: readonly string[]): readonly string[] {
  const own = items.filter(({ match }) => match?.mode !== "SERVER");
  const namesIn = ({ providers = [] }: AccessLogging): string[] => providers.map(({ name }) => name);
  const named = own.flatMap(namesIn);
  const isOff = (name: string): boolean =>
    own.findLast((item) => !item.providers?.length || namesIn(item).includes(name))?.disabled === true;
  // Naming one provider replaces all that were inherited.
  return (named.length > 0 ? named : inherited).filter((name) => !isOff(name));
}
