// The search of Myers, "An O(ND) Difference Algorithm and Its Variations", with a limit on its
// steps. The diff libraries can be limited only by a clock or by the size of the input.

/** `length` items that are the same from `a` in one list and from `b` in the other. */
export interface CommonRun {
  a: number
  b: number
  length: number
}

/** The search keeps half the square of this many numbers. */
const MOST_EDITS = 4000

/** The most items that two lists share in order. `runs` is null if that takes over `limit` steps. */
export function commonRuns(
  a: number[],
  b: number[],
  limit: number
): { runs: CommonRun[] | null; steps: number } {
  // How far one gets in `a` with `edits` edits, `i` of them deletions, is at `rowOf(edits) + i`.
  let reach = new Int32Array(16)
  let steps = 0
  for (let edits = 0; edits <= MOST_EDITS; edits++) {
    if (rowOf(edits + 1) > reach.length) reach = grown(reach)
    for (let i = 0; i <= edits; i++) {
      const start = startOf(reach, edits, i)
      const shift = edits - 2 * i
      let x = start
      while (x < a.length && x + shift < b.length && a[x] === b[x + shift]) x++
      reach[rowOf(edits) + i] = x
      steps += 1 + x - start
      if (x >= a.length && x + shift >= b.length) return { runs: trace(reach, edits, i), steps }
      if (steps > limit) return { runs: null, steps }
    }
  }
  return { runs: null, steps }
}

const rowOf = (edits: number): number => (edits * (edits + 1)) >> 1

function grown(reach: Int32Array): Int32Array<ArrayBuffer> {
  const larger = new Int32Array(2 * reach.length)
  larger.set(reach)
  return larger
}

function endsByDeleting(reach: Int32Array, edits: number, i: number): boolean {
  const above = rowOf(edits - 1) + i
  return i > 0 && (i === edits || reach[above - 1] >= reach[above])
}

/** Where in `a` the last of the edits leads. */
function startOf(reach: Int32Array, edits: number, i: number): number {
  if (edits === 0) return 0
  const above = rowOf(edits - 1) + i
  return endsByDeleting(reach, edits, i) ? reach[above - 1] + 1 : reach[above]
}

function trace(reach: Int32Array, allEdits: number, deletions: number): CommonRun[] {
  const runs: CommonRun[] = []
  for (let edits = allEdits, i = deletions; edits >= 0; edits--) {
    const a = startOf(reach, edits, i)
    const length = reach[rowOf(edits) + i] - a
    if (length > 0) runs.push({ a, b: a + edits - 2 * i, length })
    if (endsByDeleting(reach, edits, i)) i--
  }
  return runs.toReversed()
}
