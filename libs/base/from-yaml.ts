import { CORE_SCHEMA, load } from "js-yaml4";

/** One document that Go's programs read too, such as a kubeconfig or a MeshConfig. They take the last of a repeated key. */
export function fromYaml(text: string): unknown {
  return load(text, { json: true, schema: CORE_SCHEMA });
}
