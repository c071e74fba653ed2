import Ajv from "ajv";
import Ajv2020 from "ajv/dist/2020.js";

/** The published schemas allow fields and codes that later releases may add. The tests allow only what is described. */
function closed(schema) {
  if (Array.isArray(schema)) return schema.map(closed);
  if (typeof schema !== "object" || schema === null) return schema;
  return {
    ...Object.fromEntries(Object.entries(schema).map(([key, value]) => [key, closed(value)])),
    ...(schema.properties && { additionalProperties: false }),
    ...(schema.examples && { enum: schema.examples }),
  };
}

/** Gives a function that lists how a value breaks a schema of this description: not at all, if it fits. */
export function strictChecker(description) {
  const ajv = new (description.openapi ? Ajv2020 : Ajv)({ strict: false, allErrors: true });
  const components = { schemas: closed(description.components.schemas) };
  const compiled = new Map();
  return (schema, value) => {
    const key = JSON.stringify(schema);
    const validate = compiled.get(key) ?? ajv.compile({ ...schema, components });
    compiled.set(key, validate);
    if (validate(value)) return [];
    return validate.errors.map(
      ({ instancePath, message, params }) => `${instancePath} ${message} ${JSON.stringify(params)}`,
    );
  };
}
