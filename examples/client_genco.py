"""A GenCo for the two-stage market, on gridparley.client: python client_genco.py SEAT.json"""

import sys

from gridparley.client import ContractNetResponder, SeatAgent, ontology

market = ontology("two-stage")


class Sell(ContractNetResponder):
    volume = 1300

    async def handle_cfp(self, cfp):
        return market.Bid(price=max(360 - 1.8 * cfp.content.round, 300), volume=self.volume)

    async def handle_accept_proposal(self, accept):
        for contract in accept.content.contracts:
            print(f"sold {contract.volume} to {contract.counterparty} at {contract.price}")
            self.volume -= contract.volume


agent = SeatAgent(sys.argv[1])
agent.add_behaviour(Sell())
agent.run()
