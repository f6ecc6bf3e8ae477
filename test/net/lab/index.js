// The lab: private networks with NATs, delay, loss and outages, and Ceros in processes on their
// hosts. `lab.sh help` lists what the networks can do, and scripts/test-net.js runs the cases.
export * from './hosts.js'
export * from './lab-test.js'
export * from './networks.js'
export * from './rooms.js'
