// How js-yaml is to build the values of users' files.
import { FAILSAFE_SCHEMA, Type } from "js-yaml4";

/** A number or a boolean, with its spelling. */
export class TypedScalar {
  readonly text: string;
  readonly typed: unknown;

  constructor(text: string, typed: unknown) {
    this.text = text;
    this.typed = typed;
  }

  /** With these two, the parser takes its spelling where it is a key. */
  get [Symbol.toStringTag](): string {
    return "TypedScalar";
  }

  toString(): string {
    return this.text;
  }
}

function scalar(name: string, form: RegExp, construct: (text: string) => unknown): Type {
  const resolve = (text: string | null): boolean => form.test(text ?? "");
  return new Type(`tag:yaml.org,2002:${name}`, { kind: "scalar", resolve, construct });
}

/** What a double cannot hold stays text, which protobuf's JSON takes for a 64-bit number too. */
function number(text: string, valueOf: (digits: string) => number, fits: (value: number) => boolean): TypedScalar {
  const size = valueOf(text.replace(/^[-+]|_/g, ""));
  return new TypedScalar(text, fits(size) ? (text.startsWith("-") && size > 0 ? -size : size) : text);
}

/** kubectl has YAML 1.1's booleans and integers, though not those of base 60, and YAML 1.2's floats and `0o17`. */
export const SCHEMA = FAILSAFE_SCHEMA.extend({
  implicit: [
    scalar("null", /^(~|null|Null|NULL|)$/, () => null),
    scalar(
      "bool",
      /^([yYnN]|[yY]es|YES|[nN]o|NO|[tT]rue|TRUE|[fF]alse|FALSE|[oO]n|ON|[oO]ff|OFF)$/,
      (text) => new TypedScalar(text, /^(y|t|on)/i.test(text)),
    ),
    scalar("int", /^[-+]?(0b[01_]+|0x[\da-f_]+|0o[0-7_]+|0[0-7_]*|[1-9][\d_]*)$/i, (text) =>
      number(text, (digits) => Number(digits.replace(/^0(?=\d)/, "0o")), Number.isSafeInteger),
    ),
    scalar("float", /^[-+]?(\.\d[\d_]*|\d[\d_]*(\.[\d_]*)?)([eE][-+]?\d+)?$/, (text) =>
      number(text, Number, Number.isFinite),
    ),
    scalar("merge", /^<<$/, (text) => text),
  ],
});
