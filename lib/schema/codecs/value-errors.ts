import { CeroError } from '../../base/errors.js'

type PathPart = string | number

/** A refused value on its way up: each level adds its step, so success never builds a path. */
class Fault {
  readonly path: PathPart[] = []
  constructor(readonly reason: string | CeroError) {}
}

/** The reason completes a sentence about the field. It never quotes the value: that may be secret. */
export function refuse(reason: string): never {
  throw new Fault(reason)
}

const toFault = (error: unknown): unknown =>
  CeroError.isCeroError(error) ? new Fault(error) : error

export function at(step: PathPart, error: unknown): unknown {
  const fault = toFault(error)
  if (fault instanceof Fault) fault.path.unshift(step)
  return fault
}

/** What the caller sees: `details.field` is a path such as `tags[2].name`. */
export function explain(
  error: unknown,
  type: string,
  code: 'INVALID_ARGUMENT' | 'CORRUPT' = 'INVALID_ARGUMENT'
): unknown {
  const fault = toFault(error)
  if (!(fault instanceof Fault)) return error
  const { path, reason } = fault
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${clip(step)}`))
  const field = steps.join('').replace(/^\./, '')
  const where = field ? `Field ${JSON.stringify(field)} of ${type}` : type
  const details = field ? { type, field } : { type }
  if (typeof reason === 'string') return new CeroError(code, `${where} ${reason}`, details)
  const kept = reason.code === 'INVALID_ARGUMENT' ? code : reason.code
  return new CeroError(kept, `${where}: ${reason.message}`, { ...reason.details, ...details })
}

export function clip(name: string): string {
  return name.length > 80 ? `${name.slice(0, 80)}…` : name
}
