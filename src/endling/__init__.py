"""When does this population die out?"""
