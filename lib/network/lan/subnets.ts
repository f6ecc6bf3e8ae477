import os from '#os'

/** One of this device's IPv4 addresses, and the network around it. */
export interface Subnet {
  address: string
  netmask: string
}

/** Leaves out loopback, and links with nobody else on them, as most VPNs and mobile networks are. */
export function localSubnets(): Subnet[] {
  return Object.values(os.networkInterfaces())
    .flatMap((entries) => entries ?? [])
    .filter(({ family, internal }) => family === 'IPv4' && !internal)
    .filter(({ netmask }) => netmask !== '255.255.255.255')
    .map(({ address, netmask }) => ({ address, netmask }))
}

export function isOnSubnet(subnets: Subnet[], host: string): boolean {
  return subnets.some(
    ({ address, netmask }) => ((toNumber(address) ^ toNumber(host)) & toNumber(netmask)) === 0
  )
}

function toNumber(address: string): number {
  return address.split('.').reduce((sum, part) => sum * 256 + Number(part), 0)
}
