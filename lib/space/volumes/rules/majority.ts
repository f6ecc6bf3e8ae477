export const isMajority = (some: readonly unknown[], all: readonly unknown[]): boolean =>
  2 * some.length > all.length
