A common-emitter amplifier with an emitter follower, driving a cable
.param collector=<<collector>> emitter=<<emitter>> unbypassed=<<unbypassed>>
.param divider=<<divider>> tap=<<tap>> follower=<<follower>>

Vsupply vcc 0 9
Vsignal source 0 dc 0 ac 1
Rsource source in 600
Cin in base 10u

Rupper vcc base {divider * (1 - tap)}
Rlower base 0 {divider * tap}
Q1 coll base emit small
Rcollector vcc coll {collector}
Rgain emit bypass {emitter * unbypassed}
Rbias bypass 0 {emitter * (1 - unbypassed)}
Cbypass bypass 0 470u

Q2 vcc coll out small
Rfollower out 0 {follower}
Cout out load 10u
Rload load 0 10k
Ccable load 0 200p

.model small npn(is=1e-14 bf=200 vaf=80 rb=20 cje=5p cjc=3p tf=0.4n)

.control
op
let power = -9000 * i(Vsupply)
let bias = v(out)
print power bias
ac dec 30 10k 1g
let gain = mag(v(load)[0])
let relative = mag(v(load)) / gain
meas ac corner when relative=0.7071 fall=1
let bandwidth = corner / 1000
print gain bandwidth
quit
.endc
.end
