"""Ways to carry messages between nodes.

A node does no input or output of its own. Its work is a `Program`, a generator that yields a
`Conversation` whenever it has to talk, such as for one sum over the network. The conversation is a
generator too, and yields a `Mailbox` for each round. A transport drives both: it sends the
mailbox's outgoing rows to the neighbours, fills its incoming rows from them, and resumes the
conversation. When the conversation ends, the transport sends its result into the program.

All nodes hold the same conversations in the same order, with the same number of rounds. So a
message needs no header, and every transport gives the same numbers. No transport loses a message:
simulated faults are applied by the node that receives it.

    base        what a study asks of a transport
    local       every node in one process
    links       the rounds between one MPI rank and its neighbours
    mpi         a study on MPI ranks, where rank 0 hands out the tasks and collects the results
    objects     how those tasks and results travel
    live        live nodes, in one process or on ranks
    script      a user's script that mpirun started
    roll_call   how the ranks of such a script find out that one has dropped out
    waiting     how to wait for another rank, and for how long
    abort       ending the whole job
"""
