const given = new Set<string>()
/** Warnings can quote what a caller passed, so their number is bounded. */
const MOST = 100

/** Tells the developer of a likely mistake that cannot be an error. Each text is printed once. */
export function warnOnce(message: string): void {
  if (given.has(message) || given.size >= MOST) return
  given.add(message)
  console.warn(`cero: ${message}`)
}
